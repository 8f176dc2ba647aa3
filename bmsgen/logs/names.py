"""What a column's name says: its unit, its numbers, and the quantity that it stands for."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

from bmsgen.pack.settings import CellUnit, CurrentUnit, ProbeUnit, TimeUnit

_SPELLINGS = {
    "V": "v volt volts vdc",
    "10mV": "10mv 0.01v",
    "mV": "mv 0.001v millivolt millivolts",
    "100uV": "100uv 0.1mv 0.0001v",
    "uV": "uv",
    "A": "a amp amps ampere amperes",
    "kA": "ka",
    "100mA": "100ma 0.1a da",
    "10mA": "10ma 0.01a",
    "mA": "ma 0.001a",
    "degC": "c oc degc celsius",
    "ddegC": "ddegc 0.1c 0.1degc decic cx10 c*10 degcx10 1/10c c/10",
    "cdegC": "cdegc 0.01c 0.01degc centic cx100 c*100 degcx100",
    "mdegC": "mdegc 0.001c",
    "degF": "f of degf fahrenheit",
    "K": "k degk kelvin",
    "dK": "dk 0.1k",
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us usec micros microseconds",
    "ns": "ns",
    "min": "min mins minutes",
    "h": "h hr hrs hours",
    "day": "d day days",
    "other": "% ohm ohms mohm mohms uohm ah mah wh kwh w kw mw rpm km km/h bar pa kpa hz",
}
_UNIT_OF = {text: unit for unit, texts in _SPELLINGS.items() for text in texts.split()}
_QUANTITY_OF: dict[str | None, str] = {
    unit: quantity
    for quantity, units in (
        ("voltage", get_args(CellUnit)),
        ("temperature", get_args(ProbeUnit)),
        ("current", get_args(CurrentUnit)),
        ("time", get_args(TimeUnit)),
        ("other", ("other",)),
    )
    for unit in units
}
_LONGEST_NAME = 300  # Longer text says nothing, and would take the patterns below very long.
_BRACKETED = re.compile(r"[\s_]*[\[(（【]([^][()（）【】]*)[])）】]$")
_SUFFIX = re.compile(
    r"(?:(?:[\s_]in)?[\s_/.,:-]+(100uV|(?:deg_?|[^\w\s])?[a-zμΩ%]+)"
    r"|(?<=\d)([a-z]{1,4})|(°[a-z]))$",
    re.IGNORECASE,
)
_TIME_WITH_UNIT = re.compile(
    r"(?:time|stamp|elapsed|zeit|^t) ?(?:in )?([mun]s|millis|micros|secs?|seconds|minutes|hours)$"
)
_DEGREES_WITHIN = re.compile(
    r"(?i)(?:deg_?|°)([cf])(?![a-z])|temp(?:erature)?(?:([fk])(?![a-z])|[_ ]([fk])[_ ]\d)"
)

# Long stems match anywhere, since names in one letter case hide their word breaks.
VOLTAGE = re.compile(
    r"volt|spannung|tension|\b(v|u|cv|vc|cp|[uv]cell|[uv]bat|vol)\b|电压|電圧|напряж"
)
CELL = re.compile(r"cell|zelle|celda|\b(cp|cv|vc|brick)\b|单体|电芯|电池|セル|ячейк")
TEMPERATURE = re.compile(
    r"temp(?!o\b)|therm|ntc|probe|sonde|fühler|\b(t|ts|tc|th|tmp|tcell|tbat+|tmax|tmin)\b"
    r"|温度|探针|온도|темпер"
)
BALANCING = re.compile(r"(?<!im)(?<!un)(?<!glo)bal|bleed|bypass|shunt|equali[sz]|\bcb\b|均衡")
EXTREME = re.compile(r"max|(?<!ter)(?<!ti)min|high|(?<!f)low(?!er)|\b(hi|lo)\b|最[高低大小]")
SUMMARY = re.compile(
    EXTREME.pattern + r"|avg|aver|\bave\b|mean|median|mittel|delta|diff|spread|\b(std|dev|dv|dt)\b"
    r"|^d [vut]\b|\bsum|total|平均|压差|温差|总"
)
ORDINAL = re.compile(r"\b(id|no|nr|num|number|idx|index|pos|count)\b|号|数$")
NOT_A_READING = re.compile(
    r"resist|widerstand|imped|ocv|open(?! ?bms)|\b(r|ri|res|rint|ir|dcr|dcir|soc|soh|i)\b"
    r"|capacity|current(?! cell volt)|\bpower\b(?! cell)"
    r"|flag|valid|stat(us|e)|fault|error|alarm|warn|target|limit|thresh|offset"
    r"|内阻|电阻|开路|状态"
)
NOT_ON_A_CELL = re.compile(
    r"motor|invert|mosfet|pcb|board|chip|heatsink|ambient|outside|cabin|coolant|inlet|outlet|tire"
    r"|tyre|charger|internal|\b(mos|fet|die|ic|mcu|cpu|amb|env|air|aux|gpio)\b|环境|电机"
)


@dataclass(frozen=True)
class Column:
    header: str  # As in the file.
    name: str  # Without a unit in brackets: what a channel is called.
    unit: str | None
    words: str  # In lower case and apart, without the unit.
    template: str  # The letters, with # for each number: the same throughout a family.
    numbers: tuple[int, ...]

    @property
    def key(self) -> tuple[str, tuple[int, ...]]:
        """The same for every spelling of the name."""
        return self.template, self.numbers

    @property
    def quantity(self) -> str | None:
        return _QUANTITY_OF.get(self.unit)

    def says(self, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.search(self.words) for pattern in patterns)


def unit_of(text: str) -> str | None:
    text = unicodedata.normalize("NFKC", text).casefold().strip("[]() ")
    text = text.replace("μ", "u").replace("ω", "ohm").replace(",", ".")
    text = re.sub(r"degrees?|grad", "deg", text)
    # A degree sign turns into all sorts in the wrong code page.
    return _UNIT_OF.get(re.sub(r"^[^ -~]{1,3}(?=[cfk]$)|[\s_°?]", "", text))


@lru_cache(maxsize=32_768)
def parse(header: str) -> Column:
    name, unit = header.strip(), None
    if len(name) > _LONGEST_NAME:
        return Column(header, name, None, "", name, ())
    if (bracket := _BRACKETED.search(name)) and bracket.start():
        unit = unit_of(bracket[1])
        if unit or bracket[1].strip() in ("", "-") or offset_of(header):
            name = name[: bracket.start()]
    stem = unicodedata.normalize("NFKC", name)
    if (suffix := _SUFFIX.search(stem)) and suffix.start():
        found = _unit_after(stem[: suffix.start()], suffix[suffix.lastindex or 0])
        if found and (not unit or _QUANTITY_OF[unit] == _QUANTITY_OF[found]):
            stem, unit = stem[: suffix.start()], unit or found
    tokens = _tokens(stem)
    if not unit and (within := _TIME_WITH_UNIT.search(" ".join(tokens))):
        unit = unit_of(within[1])
    elif not unit and (within := _DEGREES_WITHIN.search(stem)):
        unit = unit_of(within[within.lastindex or 0])
    template = "".join("#" if token.isdecimal() else token for token in tokens)
    numbers = tuple(int(token) for token in tokens if token.isdecimal())
    # In Message.Signal or a path, only the end says what is measured, if it says so.
    end = _tokens(re.split(r"(?<=\w)(?:\.|::|/)(?=[A-Za-z])", stem)[-1])
    is_enough = any(p.search(" ".join(end)) for p in (CELL, TEMPERATURE))
    words = " ".join(end if is_enough and any(map(str.isdecimal, end)) else tokens)
    return Column(header, name, unit, words, template, numbers)


def offset_of(header: str) -> float | None:
    """What a label such as (°C+40) or (offset -40) says has been added to each value."""
    found = re.search(r"(?i)[\[(（](?:[^\d]*c ?\+|[^\d]*offset[ :=+-]*) ?(\d\d)[])）]$", header)
    return float(found[1]) if found else None


def _unit_after(stem: str, suffix: str) -> str | None:
    """Not the min of Voltage min, nor the letters of Module C and Temp 1A."""
    unit, words = unit_of(suffix), " ".join(_tokens(stem))
    is_temperature = TEMPERATURE.search(words)
    if suffix == "dC" and is_temperature:
        return "ddegC"
    is_minimum = unit == "min" and not re.search("time|zeit|elapsed|^t$", words)
    is_module = len(suffix) == 1 and suffix in "ABCDEFGH" and re.search(r"module?$", words)
    is_letter = unit in ("A", "day") and is_temperature and words[-1].isdigit()
    return None if is_minimum or is_module or is_letter else unit


def _tokens(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    return re.findall(r"\d{1,9}|[^\W\d_]+", spaced.casefold())


class Columns:
    """A table's columns, to be looked up by any spelling of their names."""

    def __init__(self, headers: Iterable[str]) -> None:
        self.all = [parse(header) for header in headers]
        self._by_key: dict[object, list[Column]] = {}
        for column in self.all:
            self._by_key.setdefault(column.key, []).append(column)

    def find(self, name: str, quantity: str | None = None) -> Column | None:
        alike = self._by_key.get(parse(name).key, [])
        fitting = [c for c in alike if c.quantity in (None, quantity or c.quantity)]
        return min(
            fitting or [c for c in alike if c.name == name],
            key=lambda c: (name not in (c.header, c.name), c.unit not in ("degC", "V")),
            default=None,
        )


def listed(names: Sequence[str], most: int = 6) -> str:
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 2])} ... {names[-1]} ({len(names)} in all)"
