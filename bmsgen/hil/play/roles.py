"""Tells a rolling counter and a checksum from the other signals of a frame."""

import re

from bmsgen.hil.play.catalogue import Role

_BY_SIGNAL_TYPE: dict[str, Role] = {"MessageCounter": "counter", "MessageChecksum": "checksum"}
_CHECKSUM = re.compile(r"crc|check ?sum|chks|cksum")
_ABOUT_A_CHECK = re.compile(r"\b(err|error|errors|fail|fault|ok|valid|invalid|status|timeout)\b")
_ROLLING = re.compile(
    r"alive|rolling|heart ?beat|\b(life|sqc|seq|sequence|toggle)\b|(msg|message|frame) ?(count|cnt)"
)
_COUNTS = re.compile(r"(counter|cnt|ctr|cntr)\b|\bcount\b")
_COUNTER = re.compile(r"(counter|cnt|cntr|\bctr)( \d+)?$")
# A count of these things is no rolling counter, and a receiver may act on it.
_THINGS = re.compile(
    r"\b(cells?|temps?|ntcs?|sensors?|modules?|cycles?|charge|coulomb|energy|resets?|bal\w*)\b"
)
_WIDEST_COUNTER_BITS = 16


def role_of(name: str, unit: str | None, bits: int, signal_type: str | None) -> Role | None:
    """`signal_type` is the DBC's attribute SigType. A "count" may or may not be meant to roll."""
    if signal_type in _BY_SIGNAL_TYPE:
        return _BY_SIGNAL_TYPE[signal_type]
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)).lower()
    if _ABOUT_A_CHECK.search(words):
        return None
    if _CHECKSUM.search(words):
        return "checksum"
    if _ROLLING.search(words) and not (unit and "life" in words):
        return "counter"
    if _COUNTER.search(words) and not _THINGS.search(words) and bits <= _WIDEST_COUNTER_BITS:
        return "counter"
    return "count" if _COUNTS.search(words) else None
