"""The state machine that every channel goes through. The C and the manual have the same table."""

from enum import IntEnum

import numpy as np

from bmsgen.detectors.tiered import rules


class State(IntEnum):
    """Up to EXCUSED a channel has a say in the pack's level. From WARNING on it is named."""

    QUIET = 0
    SUSPECT = 1
    EXCUSED = 2
    STALE = 3
    FROZEN = 4
    WARNING = 5
    ALARM = 6
    RUNAWAY = 7


class Finding(IntEnum):
    CALM = 0
    DOUBT = 1
    OVER = 2
    GRAVE = 3
    BURNING = 4
    CLEARED = 5
    EXCUSE = 6
    EXPIRED = 7
    STUCK = 8
    MOVED = 9
    JOLT = 10


STATE_MEANINGS = {
    State.QUIET: "Judged by every tier, and learning",
    State.SUSPECT: "Over a limit, but not yet confirmed; it learns nothing",
    State.EXCUSED: "Its limits are wider for a time, after which it gets a new baseline",
    State.STALE: "Its reading stood still while the pack moved",
    State.FROZEN: "It went on doing so; it counts towards a lost sensor",
    State.WARNING: "Named, with a small deviation",
    State.ALARM: "Named, with a large one",
    State.RUNAWAY: "Named until the firmware clears it",
}
FINDING_MEANINGS = {
    Finding.CALM: "Within its limits",
    Finding.DOUBT: "Over a limit, without enough evidence to begin an event",
    Finding.OVER: "Over a limit",
    Finding.GRAVE: "Over a limit of the gross tier, or as large as an alarm",
    Finding.BURNING: "Part of a thermal runaway",
    Finding.CLEARED: "The firmware has cleared the runaway",
    Finding.EXCUSE: "Bled, beside a bled cell, or lost",
    Finding.EXPIRED: "Its timer has run out",
    Finding.STUCK: "The pack has moved, and its reading has not",
    Finding.MOVED: "Its reading has changed",
    Finding.JOLT: "It has jumped alone, while the pack was steady",
}

_S, _F = State, Finding
_HOLDING = (_F.DOUBT, _F.OVER, _F.EXCUSE)
_RAISING = {_F.OVER: _S.WARNING, _F.GRAVE: _S.ALARM, _F.EXCUSE: _S.EXCUSED}

# A finding that is not listed changes nothing. One that is listed starts the state's timer anew.
TRANSITIONS: dict[State, dict[Finding, State]] = {
    _S.QUIET: {**_RAISING, _F.DOUBT: _S.SUSPECT, _F.JOLT: _S.SUSPECT, _F.STUCK: _S.STALE},
    _S.SUSPECT: {**_RAISING, _F.CALM: _S.QUIET, _F.STUCK: _S.STALE},
    _S.EXCUSED: {**_RAISING, _F.EXPIRED: _S.QUIET},
    _S.STALE: {_F.GRAVE: _S.FROZEN, _F.EXPIRED: _S.FROZEN, _F.MOVED: _S.QUIET},
    _S.FROZEN: {_F.MOVED: _S.QUIET},
    _S.WARNING: {**dict.fromkeys(_HOLDING, _S.WARNING), _F.GRAVE: _S.ALARM, _F.EXPIRED: _S.EXCUSED},
    _S.ALARM: {
        **dict.fromkeys((*_HOLDING, _F.GRAVE), _S.ALARM),
        _F.BURNING: _S.RUNAWAY,
        _F.EXPIRED: _S.EXCUSED,
    },
    _S.RUNAWAY: {_F.CLEARED: _S.ALARM},
}
TIMER_TICKS = {
    _S.STALE: rules.STALE_MOVES,  # This one counts the pack's moves, and not ticks.
    _S.EXCUSED: rules.EXCUSED_TICKS,
    _S.WARNING: rules.HOLD_TICKS,
    _S.ALARM: rules.HOLD_TICKS,
}

UNCHANGED = len(State)
NEXT = np.array([[TRANSITIONS[s].get(finding, UNCHANGED) for finding in Finding] for s in State])
TIMERS = np.array([TIMER_TICKS.get(state, 0) for state in State])
