"""pack.toml: the description that users edit. Whatever it leaves out is guessed."""

import difflib
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from bmsgen.errors import BmsgenError
from bmsgen.pack.description import (
    MAX_GROUP_SIZE,
    MIN_GROUP_SIZE,
    NOUN,
    SIGNALS,
    Device,
    Pack,
    Signal,
)
from bmsgen.pack.ranges import compact, expand, toml_value
from bmsgen.pack.settings import OF_THE_FILE, LogSettings, Names, Strict
from bmsgen.pack.text import decode

VERSION = 3  # Only a bank's description needs it.
_WITHOUT_STRINGS = 2
_MAX_BYTES = 1 << 20
_COMMENTS = {
    "time_unit": "s, ms, us, ns, min, h or day",
    "date_order": "dmy, mdy or ymd",
    "current": '"" for none',
    "opposite_current": "Subtracted from the current",
    "current_unit": "kA, A, 100mA, 10mA or mA",
    "current_positive": "discharge or charge",
    "cell_unit": "V, 10mV, mV, 100uV or uV",
    "probe_unit": "degC, degF, K, or ddegC, cdegC, mdegC, dK for fractions",
    "probe_offset": "Subtracted from each logged value",
    "balancing_kind": "flag or mask",
}


class Channels(Strict):
    """The [cells] or [probes] table."""

    columns: Names | None = None
    extra: Names = ()
    group_size: Annotated[int, Field(ge=MIN_GROUP_SIZE, le=MAX_GROUP_SIZE, strict=True)] | None = (
        None
    )
    groups: dict[str, Names] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.groups is not None and self.columns is not None:
            raise ValueError("give `columns` or a table of groups, not both")
        return self

    def named(self) -> tuple[str, ...] | None:
        if self.groups is None:
            return None if self.columns is None else expand(self.columns)
        return expand(pattern for patterns in self.groups.values() for pattern in patterns)


class StringTables(Strict):
    """[strings.NAME]: what sets one string of a bank apart."""

    log: LogSettings = LogSettings()
    cells: Channels = Channels()
    probes: Channels = Channels()

    def of(self, signal: Signal) -> Channels:
        return self.cells if signal == "voltage" else self.probes


class Description(StringTables):
    version: Literal[1, 2, 3] = 2
    bleed_mA: Annotated[float, Field(gt=0, strict=True)] | None = None
    device: Device = Device()
    strings: dict[str, StringTables] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.strings:
            return self
        if len(self.strings) < 2 or not all(map(str.strip, self.strings)):
            raise ValueError("a bank has at least two [strings.NAME], and each has a name")
        if self.log.current is not None or any(
            self.of(s).named() or self.of(s).extra for s in SIGNALS
        ):
            raise ValueError("in a bank, the current and the channels go under each [strings.NAME]")
        owners: dict[str, str] = {}
        for name, own in self.strings.items():
            if own.log.current is None or not own.cells.named():
                raise ValueError(f"[strings.{_key(name)}] needs `log.current` and `cells.columns`")
            for column in (
                own.log.current,
                *(own.cells.named() or ()),
                *(own.probes.named() or ()),
            ):
                if column and (other := owners.setdefault(column, name)) != name:
                    raise ValueError(f"{column} is in both the strings {other} and {name}")
        return self

    def for_string(self, own: StringTables) -> "Description":
        """With the string's own keys over those that all strings share."""
        tables = {
            key: getattr(self, key).model_copy(update=table.model_dump(exclude_unset=True))
            for key, table in own
        }
        return self.model_copy(update=tables | {"strings": {}})

    def for_cells(self, cells: Sequence[str]) -> "Description":
        """That of the string which has these cells, or else what all strings share."""
        owners = (own for own in self.strings.values() if set(own.cells.named() or ()) & set(cells))
        return self.for_string(next(owners, StringTables()))


_TABLES: dict[str, type[BaseModel]] = {
    "": Description,
    "log": LogSettings,
    "cells": Channels,
    "probes": Channels,
    "device": Device,
}


def load_pack(path: Path) -> Description:
    content = _parse(path)
    version = content.get("version", VERSION)
    if isinstance(version, int) and version > VERSION:
        raise BmsgenError(
            f"{path}: has version {version}, and this bmsgen reads up to {VERSION}. Upgrade bmsgen."
        )
    try:
        description = Description.model_validate(content)
        for signal in SIGNALS:
            description.of(signal).named()
        "".encode(description.log.encoding or "utf-8")
    except ValidationError as error:
        raise BmsgenError(f"{path}: {explain(error)}") from None
    except (BmsgenError, LookupError) as error:
        raise BmsgenError(f"{path}: {error}") from None
    if not description.log.dbc:
        return description
    log = description.log.model_copy(update={"dbc": str(path.parent / description.log.dbc)})
    return description.model_copy(update={"log": log})


def explain(error: ValidationError) -> str:
    """The first fault, in the words of pack.toml."""
    fault = error.errors()[0]
    place = [part for part in fault["loc"] if isinstance(part, str)]
    message = fault["msg"].removeprefix("Value error, ").replace("tuple", "list")
    if fault["type"] == "extra_forbidden":
        return f"unknown key `{place[-1]}`{_under(place[:-1])}{_suggestion(place)}"
    if fault["type"] == "value_error":
        return f"{message}{_under(place)}."
    if fault["type"] in ("dict_type", "model_type"):
        return f"`{place[-1]}`{_under(place[:-1])} must be a table, as in [{'.'.join(place)}]."
    remedy = message.replace("Input", "it").replace("String", "it")
    return f"`{place[-1]}`{_under(place[:-1])} is {fault['input']!r}: {remedy}."


def render_pack(pack: Pack, folder: Path = Path()) -> str:
    """The text of a pack.toml that is to stand in `folder`."""
    lines = _top_lines(pack, "One battery pack", _WITHOUT_STRINGS, _settings(pack, folder))
    for signal in SIGNALS:
        lines += ["", f"[{NOUN[signal]}]"]
        if not (groups := _group_lines(pack, signal)):
            lines.append("columns = []  # None are watched.")
            continue
        lines += [
            "# extra = []  # Further columns; each joins the first or the last group.",
            "",
            f"[{NOUN[signal]}.groups]  # Channels that are compared with each other.",
            *groups,
        ]
    return "\n".join(lines + _device_lines(pack.device)) + "\n"


def render_bank(packs: Mapping[str, Pack], folder: Path = Path()) -> str:
    """As `render_pack`, for the strings of a bank by their names."""
    settings = {name: {"current": ""} | _settings(pack, folder) for name, pack in packs.items()}
    first = next(iter(packs))
    shared = {
        key: value
        for key, value in settings[first].items()
        if key != "current" and all(own.get(key) == value for own in settings.values())
    }
    lines = _top_lines(packs[first], "A bank of parallel strings", VERSION, shared)
    for name, pack in packs.items():
        lines += ["", f"[strings.{_key(name)}]"]
        lines += [
            f"log.{_assignment(key, value, None)}"
            for key, value in settings[name].items()
            if key not in shared and key not in OF_THE_FILE
        ]
        for signal in SIGNALS:
            groups = [f"groups.{group}" for group in _group_lines(pack, signal)]
            lines += [f"{NOUN[signal]}.{group}" for group in groups or ["columns = []"]]
    return "\n".join(lines + _device_lines(packs[first].device)) + "\n"


def _settings(pack: Pack, folder: Path) -> dict[str, object]:
    settings = pack.log.model_dump(exclude_none=True)
    if "dbc" in settings and Path(settings["dbc"]).is_relative_to(folder.absolute()):
        settings["dbc"] = Path(settings["dbc"]).relative_to(folder.absolute()).as_posix()
    return settings


def _top_lines(pack: Pack, what: str, version: int, settings: Mapping[str, object]) -> list[str]:
    return [
        f"# {what} and its logs. A line overrides a guess; remove it to have it guessed.",
        f"version = {version}",
        *([_assignment("bleed_mA", pack.bleed_mA, None)] if pack.bleed_mA else []),
        "",
        "[log]  # How the files are saved.",
        *(_assignment(key, value, _COMMENTS.get(key)) for key, value in settings.items()),
    ]


def _group_lines(pack: Pack, signal: Signal) -> list[str]:
    groups = (group for group in pack.groups if group.signal == signal)
    return [f"{_key(group.name)} = {toml_value(compact(group.channels))}" for group in groups]


def _device_lines(device: Device) -> list[str]:
    return [
        "",
        "[device]  # The inputs of the generated C.",
        _assignment("cell_unit", device.cell_unit, "100uV or mV"),
        _assignment("probe_unit", device.probe_unit, "cdegC (0.01 °C) or ddegC (0.1 °C)"),
        _assignment("valid_cell_V", device.valid_cell_V, "A reading outside is invalid"),
        _assignment("valid_probe_degC", device.valid_probe_degC, None),
    ]


def _assignment(key: str, value: object, comment: str | None) -> str:
    if key in ("time", "channel_column") and isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    return f"{key} = {toml_value(value)}" + (f"  # {comment}" if comment else "")


def _key(name: str) -> str:
    return (
        name
        if name.isascii() and name.replace("-", "").replace("_", "").isalnum()
        else toml_value(name)
    )


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise BmsgenError(
            f"{path}: cannot read it ({error.strerror}). `bmsgen init` writes one."
        ) from error
    if len(content) > _MAX_BYTES:
        raise BmsgenError(f"{path}: is too large for a pack.toml. `bmsgen init` writes one.")
    text = decode(content).replace("\u00a0", " ")  # As copied from a web page.
    try:
        return tomllib.loads("\n".join(text.replace("\r\n", "\n").split("\r")))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BmsgenError(f"{path}: is not valid TOML: {error}. Correct that line.") from None


def _under(place: list[str]) -> str:
    return f" under [{'.'.join(place)}]" if place else ""


def _suggestion(place: list[str]) -> str:
    """The same key in another table, or else the nearest key, first in its own."""
    if place[0] == "strings" and len(place) == 3:
        return "; the keys there are such as `log.current`, `cells.columns` and `probes.columns`."
    own = "".join(place[-2:-1])
    for cutoff in (1.0, 0.6):
        for table in (own, *_TABLES):
            keys = {key.lower(): key for key in _TABLES[table].model_fields}
            if close := difflib.get_close_matches(place[-1].lower(), keys, 1, cutoff):
                where = "" if table == own else f" under [{table}]" if table else " at the top"
                return f"; did you mean `{keys[close[0]]}`{where}?"
    return f"; the keys there are {', '.join(_TABLES[own].model_fields)}."
