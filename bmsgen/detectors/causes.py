"""What each cause is measured in, how grave it is, and what to do about it."""

from typing import get_args

from bmsgen.detectors.facts import CURRENT, CauseName, Facts
from bmsgen.detectors.results import Cause

CAUSE_NAMES: dict[int, CauseName] = {
    Cause[name.upper().replace("-", "_")]: name for name in get_args(CauseName)
}
LEDGER_CAUSES: tuple[CauseName, ...] = ("leak", "resistance", "capacity", "sensor-offset")
# The device's counts in one unit. The other causes are sized in their signal's unit.
LEDGER_UNITS: dict[CauseName, tuple[int, str]] = {
    "leak": (10, "mA"),
    "resistance": (100, "mOhm"),
    "capacity": (100, "percent"),
}
# The level decides for the others.
_GRAVITY: dict[CauseName, int] = {
    "runaway": 3,
    "leak": 2,
    "resistance": 1,
    "sense-wire": 1,
    "capacity": 0,
    "sensor-offset": 0,
}
# Two deviations are "equal and opposite" when their sum is under this share of the first.
_MIRROR_TOLERANCE = 1 / 3
GRAVE_LEAK_MA = 10.0
_BALANCER_TOLERANCE = 1 / 3  # About what a leak is measured to.

_ADVICE: dict[CauseName, str] = {
    "runaway": "Get everyone away from the pack, and call the fire service.",
    "leak": "Have the cell examined soon, and watch whether the leak grows.",
    "resistance": "Check the cell's joints. If they are sound, plan to replace it.",
    "capacity": "It limits what the pack can deliver: plan to replace the cell.",
    "sensor-offset": "Check the measuring channel at the next service.",
    "sense-wire": "Check the sense wire and its connector.",
    "heat": "Check the cooling and the joints there.",
    "unknown": "The cause is not known: keep watching it.",
}
_ALARM_ADVICE: dict[CauseName, str] = {
    "heat": "Take the load off, and check the cooling and the joints there.",
    "unknown": "The cause is not known: inspect the pack before it is used again.",
}


def gravity(level: str, cause: CauseName) -> int:
    """Highest for a runaway, then for what may become or hide one, then for what needs repair."""
    return _GRAVITY.get(cause, 1 if level == "warning" else 2)


def are_mirrored(deviation: float, other: float) -> bool:
    return abs(deviation + other) < _MIRROR_TOLERANCE * abs(deviation)


def advice(event: Facts) -> str:
    """Nothing for a method that does not look for causes."""
    if not event.is_detailed:
        return ""
    if event.signal == CURRENT:
        return "Check the current sensor, its sign and its link. The ledger waits for it."
    if event.kind == "sensor":
        return "Check the monitor and its link." if event.is_frozen else "Check the wiring."
    return advice_for(event.level, event.cause, event.size, event.is_growing, event.balancer_mA)


def advice_for(
    level: str | None,
    cause: CauseName,
    size: float | None,
    is_growing: bool = False,
    balancer_mA: float = 0.0,
) -> str:
    """`balancer_mA` is what the balancer draws from a cell, or 0 if that is not known."""
    action = (_ADVICE | _ALARM_ADVICE if level == "alarm" else _ADVICE)[cause]
    if cause != "leak":
        return action
    if is_growing or (size or 0) >= GRAVE_LEAK_MA:
        action = "Take the pack out of service."
    if not is_growing and abs((size or 0) - balancer_mA) < _BALANCER_TOLERANCE * balancer_mA:
        return (
            "That is near the balancer's current, so check the balancer first. "
            f"If it is not stuck on, {action[0].lower()}{action[1:]}"
        )
    return action
