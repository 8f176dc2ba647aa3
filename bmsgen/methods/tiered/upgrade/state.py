"""Goes on from a saved state of version 1. c_runtime/tiered/import_state.c does the same."""

import numpy as np

from bmsgen.detectors.channels import Floats
from bmsgen.detectors.results import Status
from bmsgen.fixedpoint import images
from bmsgen.methods.tiered.arithmetic import between, clamp
from bmsgen.methods.tiered.constants import CAPACITY, CHARGE, LEAK, OFFSET, RESISTANCE, SOUND
from bmsgen.methods.tiered.fields import RUNAWAY, UNLEARNED
from bmsgen.methods.tiered.stages.input import MOST_16
from bmsgen.methods.tiered.stages.ledger import MOST_8, filters
from bmsgen.methods.tiered.upgrade.layouts import old_state
from bmsgen.methods.tiered.workspace import Setting, Stages
from bmsgen.pack.description import Pack

_STALE, _FROZEN, _WARNING = 3, 4, 5  # Of the old state machine. An alarm and a runaway follow.
_LEAKING = 4
_VERDICTS = np.array([SOUND, SOUND, OFFSET, CAPACITY, RESISTANCE, LEAK, LEAK])
_OLD_CHARGE, _OLD_CAPACITY, _OLD_OFFSET, _, _OLD_RESISTANCE, _OLD_LEAK = range(6)
# From each old unit to the new one, out of 2^16.
_PER_FINE, _PER_ERROR, _PER_FACTOR = 32 << 16, 512 << 16, 16 << 16
_PER_PART, _PER_RATE, _PER_PART_A_BEAT = 200 << 16, 4_218_750, 2_109_375
_PER_OFFSET, _PER_RESISTANCE = 13_421_773, 512 << 16
_KNOWN_FROM_BEATS = np.array([32, 4614, 1977, 128])  # The age at which version 1 gave each figure.


def old_numbers(pack: Pack, image: bytes) -> dict[str, Floats] | None:
    """None unless it begins with a whole state of version 1 for this shape."""
    layout = old_state(pack)
    own = image[: images.image_bytes(layout)]
    if len(own) < images.image_bytes(layout) or not images.is_whole(own):
        return None
    magic, version, owner_id = images.header_of(own)
    if (magic, version) != (images.STATE_MAGIC, layout.version):
        return None
    values = images.read_image(magic, owner_id, layout, own)
    return {name: np.asarray(each, np.float64) for name, each in values.items()}


def carry_over(s: Setting, state: Stages, old: dict[str, Floats]) -> None:
    """Into a state at its start. A named channel gets no allowance, so that its event goes on."""
    a, own = s.a, state.input
    status = between(old["state"] - _WARNING + Status.WARNING, 0, RUNAWAY) * (
        old["state"] >= _WARNING
    )
    is_named, levels = (
        status != Status.OK,
        between(a.times(old["level_fast"], _PER_FINE), 0, a.largest),
    )
    own.gap_h, own.level, own.round_level, own.sample_level = (
        0,
        levels[None],
        levels[None],
        levels[None],
    )
    own.residual = a.times(old["fast"], _PER_FINE)[None]
    own.last = own.recent = np.minimum(old["last"], s.ranges)[None]
    own.invalid_ms, own.allowance = (
        clamp(old["doubt_ms"], s.k.LOST_AFTER_ms)[None],
        own.allowance * ~is_named,
    )
    own.still = (
        (old["state"] == _STALE) * s.k.STALE_MOVES + (old["state"] == _FROZEN) * s.k.FROZEN_MOVES
    )[None]
    state.guard.alert, state.guard.timer, state.guard.is_busy = (
        status[None],
        MOST_16 * is_named[None],
        1,
    )
    if s.has_change:
        rise = a.times(old["level_slow"], _PER_FINE) - s.fit.input.usual_level
        baseline = a.times(old["slow"], _PER_FINE) - a.times(old["drift"] * is_named, _PER_ERROR)
        state.change.baseline = a.plus(baseline, -s.fit.change.per_level, rise[s.of_channel])[None]
        state.change.sigma = a.times(old["sigma"], _PER_FINE)[None]
        state.change.error = s.as_int16(a.times(old["error"] + old["drift"] * is_named, 1 << 12))[
            None
        ]
        state.change.status = np.minimum(status, Status.ALARM)[None]
        state.change.chart_s = 2 * s.k.NAMED_AFTER_s * is_named[None]
    if s.has_ledger:
        _carry_ledger(s, state, old)


def _carry_ledger(s: Setting, state: Stages, old: dict[str, Floats]) -> None:
    a, own, cells, figures = s.a, state.ledger, filters(s, state), old["figures"].T
    verdict = _VERDICTS[np.minimum(old["verdict"], len(_VERDICTS) - 1).astype(int)]
    # The charge was reckoned at the pack's usual place, and is now reckoned at the curve's top.
    # The image does not say how far apart those are: a quarter of the span, give or take that.
    cells.x[CHARGE] = a.times(4 * figures[_OLD_CHARGE] + figures[_OLD_CAPACITY], _PER_PART)
    cells.x[CAPACITY] = a.times(2 * figures[_OLD_CAPACITY], _PER_PART)
    cells.x[OFFSET] = a.times(figures[_OLD_OFFSET] + 16 * old["step"], _PER_OFFSET)
    losing = a.times(a.over(old["loss"], old["window"]), _PER_PART_A_BEAT) * (
        old["stage"] == _LEAKING
    )
    cells.x[LEAK] = a.plus(losing, figures[_OLD_LEAK], _PER_RATE)
    # Under a model for any pack, only a cell that is named keeps its usual resistance.
    usual = clamp(a.times(old["usual_resistance"], 1 << 14), MOST_8)
    usual = np.where(own.usual_resistance == UNLEARNED, usual, own.usual_resistance)
    added = a.times(figures[_OLD_RESISTANCE] - 32 * old["usual_resistance"], _PER_RESISTANCE)
    cells.x[RESISTANCE] = a.bounded(usual * a.one + added)
    own.usual_resistance = np.where(verdict == RESISTANCE, usual, own.usual_resistance)
    for figure, beats in enumerate(_KNOWN_FROM_BEATS):
        is_known = (old["life"] >= beats) & (
            (figure != RESISTANCE) | (own.usual_resistance != UNLEARNED)
        )
        np.copyto(cells.p[figure], s.tables["cell_known"][figure] // 2, where=is_known)
    cells.p[CHARGE] = a.plus(cells.p[CHARGE], a.squared(cells.x[CAPACITY]), a.one / 4)
    own.verdict, own.chart_s = verdict[None], 2 * s.k.NAMED_AFTER_s * (verdict != SOUND)[None]
    own.pack_figures[:, CHARGE] = a.times(old["position"], _PER_PART)
    own.factor = between(a.times(old["factor"], _PER_FACTOR), s.k.LEAST_FACTOR, s.k.MOST_FACTOR)
