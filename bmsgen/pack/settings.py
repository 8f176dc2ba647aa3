"""How a log is saved: the [log] table of pack.toml. Whatever is None is found from the file."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "day"]
CellUnit = Literal["V", "10mV", "mV", "100uV", "uV"]
ProbeUnit = Literal["degC", "ddegC", "cdegC", "mdegC", "degF", "K", "dK"]
CurrentUnit = Literal["kA", "A", "100mA", "10mA", "mA"]
DateOrder = Literal["dmy", "mdy", "ymd"]

Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)
]


class Strict(BaseModel):
    """Base of what users store: an unknown key is an error, never ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class LogSettings(Strict):
    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r"^[\t !#-~]$")] | None = None
    decimal: Literal[".", ","] | None = None
    header: Names | None = None
    skip_cut_row: bool | None = None
    sheet: str | None = None
    dbc: str | None = None
    channel_column: Names | None = None

    time: Annotated[Names, Field(min_length=1)] | None = None
    time_unit: TimeUnit | None = None
    time_format: str | None = None
    date_order: DateOrder | None = None
    period_s: Annotated[float, Field(ge=0.001, le=86_400)] | None = None
    out_of_order: Literal["sort", "keep"] | None = None

    current: str | None = None
    current_unit: CurrentUnit | None = None
    current_offset: float | None = None
    current_positive: Literal["discharge", "charge"] | None = None

    cell_unit: CellUnit | None = None
    probe_unit: ProbeUnit | None = None
    probe_offset: float | None = None
    no_reading: tuple[float, ...] | None = None

    balancing: Names | None = None
    balancing_kind: Literal["flag", "mask"] | None = None


class ProbeHabit(Strict):
    """What the training log's temperatures looked like, to tell whether a later log's are alike."""

    typical_degC: float
    labelled: ProbeUnit | None = None  # The unit that the header gave.
    # What bore the unit out: columns of the highest and lowest, or the 1.8 steps of °F.
    evidence: Literal["extremes", "steps"] | None = None
