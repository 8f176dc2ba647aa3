"""What the firmware can order between two steps."""

import numpy as np

from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.ledger import book
from bmsgen.detectors.tiered.states import Finding, State
from bmsgen.detectors.tiered.workspace import Workspace


def clear_runaway(w: Workspace) -> None:
    """Its channels become plain alarms, which end once their cause has gone."""
    w.pack.rise_ms = 0
    for view in w.views:
        view.react(np.ones(view.kind.count, bool), Finding.CLEARED)


def relearn(w: Workspace, channels: slice) -> None:
    """Whatever their state, the channels are excused, and then get a new baseline."""
    w.pack.rise_ms = 0
    afresh = {"state": State.EXCUSED, "timer": rules.RELEARN_TICKS, "peak": rules.LARGEST_ERROR}
    for name, value in (afresh | {"jump": 0, "drift": 0}).items():
        w.arrays[name][channels] = value
    if channels.start < w.book.count:
        book.relearn(w.book, channels)
