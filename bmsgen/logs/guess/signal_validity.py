"""Matches validity flags with their readings, and works out which value means valid."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmsgen.logs.containers import Floats, grouped
from bmsgen.logs.decode.signals import Column, Rule
from bmsgen.logs.read.signals import NO_READING, family, numbers_in
from bmsgen.logs.read.traffic import Traffic
from bmsgen.pack.ranges import expand

_FLAG_WORDS = re.compile("(?i)(is_?)?(in|not_?)?(valid(ity)?|vld)|flags?|bits?|status|mask")
_VALID = re.compile(r"(?i)valid|\bok\b|good")
_YES = re.compile(r"(?i)\s*(true|yes|set|active|on)\b")
_NO = re.compile(r"(?i)\s*(false|no|not|clear|inactive|off)\b")
_MASK = re.compile("(?i)mask|bits|flags")
_OVERWHELMING = 9


def validity_rules(traffic: Traffic, columns: Sequence[Column]) -> list[Rule]:
    readings = [column for column in columns if column.signal.is_reading]
    by_stem = grouped(readings, lambda reading: _stem(reading.signal.name))
    by_carrier = grouped(readings, lambda reading: reading.carrier)
    stated, guessed = [], []
    for flag in (column for column in columns if column.signal.kind == "validity"):
        subjects = _subjects(flag, by_stem[_stem(flag.signal.name)], by_carrier[flag.carrier])
        numbers = [subject.number for subject in subjects]
        if not numbers:
            continue
        if codes := _stated_codes(flag):
            stated.append(Rule(flag, numbers, codes))
        else:
            is_mask = 1 < len(numbers) <= flag.signal.bits and (
                flag.signal.bits == len(numbers) > 2 or bool(_MASK.search(flag.name))
            )
            guessed.append(Rule(flag, numbers, [int(not _is_named_invalid(flag))], is_mask))
    return stated + _checked_against_data(traffic, columns, guessed)


def _stem(name: str) -> tuple[str, tuple[int, ...]]:
    return family(_FLAG_WORDS.sub("", name)), numbers_in(name)


def _is_named_invalid(flag: Column) -> bool:
    return bool(re.search("invalid|not_?valid|invld", flag.signal.name.lower()))


def _subjects(flag: Column, namesakes: list[Column], neighbours: list[Column]) -> list[Column]:
    """The reading of the same name; else those of its frame that its name points to."""
    if namesakes:
        on_page = [column for column in namesakes if column.carrier == flag.carrier]
        return on_page or [c for c in namesakes if c.message == flag.message] or namesakes
    topic, numbers = _stem(flag.signal.name)
    kinds = [k for k in ("voltage", "temperature", "current") if k[:4] in topic]
    if not kinds and not re.search("^$|cell|data|meas|value|frame|msg|message|^[uvt]$", topic):
        return []
    fitting = [column for column in neighbours if not kinds or column.signal.kind in kinds]
    if numbers and not _MASK.search(flag.name):
        return [column for column in fitting if numbers_in(column.signal.name) == numbers]
    if re.search("pack|bus|link|string|min|max", topic):
        return []
    return sorted(fitting, key=lambda column: numbers_in(column.name))


def _stated_codes(flag: Column) -> list[int]:
    """The codes that the flag's value table calls valid."""
    meanings = flag.signal.meanings
    bad = {c for c, text in meanings.items() if NO_READING.search(text) and not _NO.match(text)}
    bad |= {c for c, text in meanings.items() if re.match("(?i)not.?(valid|ok|avail)", text)}
    good = [c for c, text in meanings.items() if c not in bad and _VALID.search(text)]
    answer = _NO if _is_named_invalid(flag) else _YES
    good = good or [c for c, text in meanings.items() if c not in bad and answer.match(text)]
    return good or (sorted({0, 1} - bad) if len(bad & {0, 1}) == 1 else [])


def _checked_against_data(
    traffic: Traffic, columns: Sequence[Column], rules: list[Rule]
) -> list[Rule]:
    """A flag's name may mislead. The code that it has while its reading changes means valid."""
    origin = traffic.origin
    known = {
        name: code
        for code, key in enumerate(("valid_if_off", "valid_if_on"))
        for name in expand(origin.known.setting(key) or ())
    }
    changes = _changes_by_code(traffic, columns, [r for r in rules if r.flag.name not in known])
    checked = []
    for rule in rules:
        name, code = family(rule.flag.signal.name), rule.valid_codes[0]
        is_reversed = changes[name, 1 - code] > _OVERWHELMING * (changes[name, code] + 1)
        code = known.get(rule.flag.name, 1 - code if is_reversed else code)
        checked.append(replace(rule, valid_codes=[code]))
        if rule.flag.name not in known:
            reason = "against its name, as live readings carry it" if is_reversed else "by its name"
            origin.notes.ask(
                f"Does {code} mean valid in flags like {rule.flag.name}? It was read so, {reason}. "
                'A value table in the DBC, such as 0 "Invalid" 1 "Valid", settles it.',
                topic=name,
            )
    for code in (0, 1):
        if flags := [rule.flag.name for rule in checked if rule.valid_codes == [code]]:
            origin.record_flags(flags, is_on_if_valid=bool(code))
    return checked


def _changes_by_code(
    traffic: Traffic, columns: Sequence[Column], rules: list[Rule]
) -> Counter[tuple[str, int]]:
    first_column = {column.carrier: column.number for column in reversed(columns)}
    beside = [rule for rule in rules if columns[rule.readings[0]].carrier == rule.flag.carrier]
    by_carrier = grouped(beside, lambda rule: rule.flag.carrier)
    changes: Counter[tuple[str, int]] = Counter()
    latest: dict[int, Floats] = {}
    for batch in traffic.batches() if by_carrier else ():
        for carrier, positions in batch.by_carrier():
            if carrier not in by_carrier:
                continue
            values, first = batch.values(carrier, positions), first_column[carrier]
            moved = np.abs(np.diff(values, axis=0, prepend=latest.get(carrier, values[:1]))) > 0
            latest[carrier] = values[-1:]
            for rule in by_carrier[carrier]:
                codes = values[moved[:, rule.readings[0] - first], rule.flag.number - first]
                for code in (0, 1):
                    matches = (codes % 2 if rule.is_mask else codes) == code
                    changes[family(rule.flag.signal.name), code] += int(matches.sum())
    return changes
