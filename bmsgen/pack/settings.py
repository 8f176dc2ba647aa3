"""How a log is saved: the [log] table of pack.toml. Whatever is None is found from the file."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bmsgen.pack.units import CellUnit, CurrentUnit, ProbeUnit, TimeUnit

DateOrder = Literal["dmy", "mdy", "ymd"]

# The keys of [log] that are used before a table is divided among a bank's strings.
OF_THE_FILE = (
    "encoding", "separator", "decimal", "header", "skip_cut_row", "sheet", "dbc", "channel_column",
)  # fmt: skip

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
    opposite_current: str | None = None
    current_unit: CurrentUnit | None = None
    current_offset: float | None = None
    current_wrap: Annotated[float, Field(ge=0)] | None = None
    current_positive: Literal["discharge", "charge"] | None = None

    cell_unit: CellUnit | None = None
    probe_unit: ProbeUnit | None = None
    probe_offset: float | None = None
    no_reading: tuple[float, ...] | None = None

    balancing: Names | None = None
    balancing_kind: Literal["flag", "mask"] | None = None
    valid_if_on: Names | None = None
    valid_if_off: Names | None = None


class StringMarks(Strict):
    """What the columns of one string of a bank have in their names, such as "rack 2"."""

    own: tuple[str, ...] = ()  # Empty where the strings' channels are numbered straight through.
    others: tuple[tuple[str, ...], ...] = ()


class TrainingLog(Strict):
    """What tells whether a later log is laid out alike. A model of version 1 has none of it."""

    columns: tuple[str, ...] = ()  # With their units, and in ranges.
    replaced_headers: tuple[str, ...] = ()  # The header rows that `header` stood in for.
    stated: tuple[str, ...] = ()  # The keys of [log] that the user gave. The others were guessed.
    string: StringMarks | None = None  # In a bank: which of a log's columns are this string's.


class ProbeHabit(Strict):
    """What the training log's temperatures looked like, to tell whether a later log's are alike."""

    typical_degC: float
    labelled: ProbeUnit | None = None  # The unit that the header gave.
    # What bore the unit out: columns of the highest and lowest, or the 1.8 steps of °F.
    evidence: Literal["extremes", "steps"] | None = None
