"""Readings that stand still while the pack moves."""

import numpy as np

from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.states import Finding, State
from bmsgen.detectors.tiered.workspace import View, Workspace


def watch_freezing(w: Workspace, view: View) -> None:
    """A reading is overdue if it has not changed for a whole round, and the pack has moved since.

    Many failing channels drag the pack's level along, and the sound ones then look overdue. So a
    move that way counts only against a minority, or if a current explains it.
    """
    pack, limits = w.pack, view.limits
    if view.signal.pair & limits.hold_mask:
        return
    pace = int(view.signal.level) >> limits.pace_shift & 0x7F
    travels = ((pace - view.mark + 64) & 0x7F) - 64
    is_watched = (
        (view.mark != rules.FRESH_MARK) & (view.state <= State.STALE) & (view.doubt_ms <= 0)
    )
    is_overdue = is_watched & (np.abs(travels) >= limits.stuck_paces)
    is_standing = is_overdue | ((view.state == State.STALE) & (view.mark != rules.FRESH_MARK))
    is_minority = 3 * np.count_nonzero(is_standing) < view.kind.count
    is_loaded = view.kind.is_voltage and 8 * abs(pack.current_mA) > w.limits.stuck_mA
    if not (is_minority or is_loaded):
        is_overdue &= travels * view.kind.hazard < 0
    if view.kind.is_voltage:
        # If all cells stand still, only the current can show that they should not.
        is_still = not (view.mark == rules.FRESH_MARK).any()
        has_load_moved = abs(pack.current_mA - pack.still_mA) > w.limits.stuck_mA
        if has_load_moved or not is_still:
            pack.still_mA = pack.current_mA
        is_overdue |= is_watched & (is_still and has_load_moved)
    view.mark[is_overdue | (view.mark == rules.FRESH_MARK)] = pace
    is_stale = is_overdue & (view.state == State.STALE)
    view.timer -= is_stale & (view.timer > 0)
    view.react(is_stale & (view.timer == 0), Finding.EXPIRED)
    view.react(is_overdue, Finding.STUCK)
