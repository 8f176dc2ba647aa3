"""From the channels' states to each group's result."""

import numpy as np

from bmsgen.detectors.channels import channel_spans, first_channels
from bmsgen.detectors.results import NO_CHANNEL, SCORE_LIMIT, Cause, Results, Status, Tier
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.arithmetic import Array, clamp
from bmsgen.detectors.tiered.change import margin_of
from bmsgen.detectors.tiered.ledger.tier import diagnosis
from bmsgen.detectors.tiered.states import State
from bmsgen.detectors.tiered.survey import Survey
from bmsgen.detectors.tiered.workspace import View, Workspace
from bmsgen.pack.description import Pack


class Reporter:
    def __init__(self, pack: Pack) -> None:
        cell_groups = sum(group.signal == "voltage" for group in pack.groups)
        self._groups = [slice(cell_groups), slice(cell_groups, len(pack.groups))]
        self._firsts = np.array(first_channels(pack))
        self._spans = channel_spans(pack)

    def summarise(self, w: Workspace, index: int) -> None:
        """Once a round: each group's score, and whether the change tier judges all of it."""
        a, view, groups = w.arithmetic, w.views[index], self._groups[index]
        firsts, signal = self._firsts[groups] - view.kind.first, view.signal
        usual = rules.SIGMA_WEIGHT * signal.mean_sigma + rules.SPREAD_WEIGHT * signal.spread
        limit = max(a.down(usual * margin_of(w, view), 8), view.limits.least_limit)
        gain = a.quotient(SCORE_LIMIT, limit, 16, 1 << 16)
        largest = np.maximum.reduceat(np.abs(view.error) * (view.doubt_ms == 0), firsts)
        w.arrays["score"][groups] = a.down(largest * gain, 16)
        is_excused = (view.state == State.EXCUSED) & (view.doubt_ms == 0)
        is_blunt = is_excused | (view.knee_allowances() + 16 * limit > 32 * view.limits.alarm)
        is_judged = ~np.logical_or.reduceat(is_blunt, firsts) & bool(signal.has_peers)
        w.arrays["tiers"][groups] = is_judged * int(Tier.CHANGE)

    def report(self, w: Workspace, surveys: list[Survey], results: Results) -> None:
        """Fills in one quiet row of results."""
        results["score"] = np.minimum(w.arrays["score"], SCORE_LIMIT)
        clock_runs = w.pack.timeless < rules.TIMELESS_SAMPLES
        results["tiers"] = w.arrays["tiers"] * clock_runs | int(Tier.GROSS)
        if not clock_runs:
            results["status"] = Status.SENSOR
        for view, survey, groups in zip(w.views, surveys, self._groups, strict=False):
            if not survey.trusted:
                results["tiers"][groups] = 0
            if view.state.max() < State.WARNING and not view.doubt_ms.any():
                continue
            is_notable = view.is_named | (view.doubt_ms != 0)
            notable = np.logical_or.reduceat(is_notable, self._firsts[groups] - view.kind.first)
            deviations = _deviations(w, view)
            for group in np.flatnonzero(notable) + (groups.start or 0):
                self._report_group(w, view, deviations, int(group), results[group])

    def _report_group(
        self, w: Workspace, view: View, deviations: Array, group: int, result: np.void
    ) -> None:
        span = self._spans[group]
        own = slice(span.start - view.kind.first, span.stop - view.kind.first)
        states, lost = view.state[own], view.doubt_ms[own] < 0
        named = states >= State.WARNING
        for name, bits in ("lost", lost), ("named", named), ("alarmed", states >= State.ALARM):
            packed = np.packbits(bits, bitorder="little")
            result[name][: len(packed)] = packed
        if lost.all():
            result["tiers"] = 0
        if not named.any():
            if lost.any():
                result["status"], result["channel"] = Status.SENSOR, lost.argmax()
            return
        first = int(((states << 16) + np.abs(deviations[own])).argmax())
        result["status"] = Status.ALARM if states[first] >= State.ALARM else Status.WARNING
        result["score"] = max(w.arrays["score"][group], SCORE_LIMIT + 1)
        others = [place for place in np.flatnonzero(named).tolist() if place != first]
        later = [place for place in others if place > w.arrays["turn"][group]]
        second = w.arrays["turn"][group] = next(iter(later + others), NO_CHANNEL)
        for prefix, place in ("", first), ("second_", second):
            if place != NO_CHANNEL:
                cause = _cause(w, view, deviations, own.start + place)
                size = deviations[own.start + place] * (cause != Cause.UNKNOWN)
                if view.kind.is_voltage:
                    cause, size = diagnosis(w, own.start + place, cause, size)
                result[f"{prefix}channel"], result[f"{prefix}cause"] = place, cause
                result[f"{prefix}deviation"] = deviations[own.start + place]
                result[f"{prefix}size"] = size


def _deviations(w: Workspace, view: View) -> Array:
    """In counts. The error cannot hold a gross deviation, and needs no patterns taken off one."""
    a, distances = w.arithmetic, view.fast - view.offset
    fine = np.where(
        2 * np.abs(distances) >= view.limits.far_limit, distances, 16 * (view.error + view.drift)
    )
    counts = np.floor(a.down(fine + 128, rules.FINE_BITS)).astype(np.int64)
    return np.asarray(clamp(counts, rules.LARGEST_ERROR))


def _cause(w: Workspace, view: View, deviations: Array, channel: int) -> Cause:
    own = deviations[channel]
    if view.state[channel] == State.RUNAWAY:
        return Cause.RUNAWAY
    if not view.kind.is_voltage:
        return Cause.HEAT if own > 0 else Cause.UNKNOWN
    if w.pack.heat:  # Beside a hot probe, a sense wire is no explanation to settle for.
        return Cause.UNKNOWN
    for other in (channel - 1, channel + 1):
        is_named = 0 <= other < view.kind.count and view.state[other] >= State.WARNING
        if is_named and 3 * abs(own + deviations[other]) < abs(own):
            return Cause.SENSE_WIRE
    return Cause.UNKNOWN
