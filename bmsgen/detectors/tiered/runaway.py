"""The signs of a thermal runaway, after GB 38031: a quick rise, and a collapse or a hot probe."""

import numpy as np

from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.states import Finding, State
from bmsgen.detectors.tiered.survey import Survey, is_beyond
from bmsgen.detectors.tiered.workspace import Workspace


def watch_runaway(w: Workspace, of_cells: Survey, of_probes: Survey, step_ms: int) -> None:
    (cells, probes), pack = w.views, w.pack
    # One above the level, so that zero stands for no probe.
    is_off_scale = is_beyond(probes, of_probes.readings)
    off_scale = probes.kind.span + 2
    heats = np.where(is_off_scale, off_scale, (of_probes.readings + 1) * of_probes.valid)
    heats *= (probes.state >= State.ALARM) | (probes.jump > 0)
    heat = int(heats.max())
    if not heat:
        pack.heat = pack.heat_ms = pack.rise_ms = 0
        return
    _time_rise(w, heat, heat == off_scale, step_ms)

    lowest = cells.kind.lowest
    level = lowest + w.arithmetic.down(of_cells.level, rules.FINE_BITS)
    has_sagged = of_cells.valid & (4 * (of_cells.readings + lowest) < 3 * level)
    collapsed = (has_sagged | is_beyond(cells, of_cells.readings)) & (cells.state >= State.ALARM)
    has_risen = pack.rise_ms > rules.RISE_CONFIRMED_MS
    is_hot = heats * 256 > probes.limits.hot
    if (has_risen and is_hot.any()) or (collapsed.any() and (has_risen or heat == off_scale)):
        probes.react(is_hot | (heats == heat), Finding.BURNING)
        cells.react(collapsed, Finding.BURNING)


def _time_rise(w: Workspace, heat: int, is_off_scale: bool, step_ms: int) -> None:
    """How long the hottest probe has risen by 1 °C a second. A confirmed rise is remembered."""
    pack, confirmed = w.pack, rules.RISE_CONFIRMED_MS + 1
    pack.heat_ms = min(pack.heat_ms + step_ms, rules.LONGEST_STEP_MS)
    if is_off_scale and pack.rise_ms:
        pack.rise_ms = confirmed
    if pack.heat and pack.heat_ms < rules.RISE_WINDOW_MS:
        return
    rises = (heat - pack.heat) * 1000 >= pack.heat_ms * w.views[1].kind.counts_per_unit
    if pack.heat and rises and not is_off_scale:
        pack.rise_ms = min(pack.rise_ms + min(pack.heat_ms, rules.LONGEST_RISE_STEP_MS), confirmed)
    elif pack.rise_ms < confirmed:
        pack.rise_ms = 0
    pack.heat, pack.heat_ms = heat, 0
