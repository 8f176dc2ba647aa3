"""Makes the usual mistakes on the desk, to see which one gives the application's events."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from bmsgen.hil.application.comparison import EventComparison, differing
from bmsgen.hil.application.desk import Desk
from bmsgen.hil.application.reports import ChannelEvent
from bmsgen.pack.recording import FLAG_BALANCING, Recording

_MOST_SUSPECTS = 6
_TIMING_SLACK_S = 9  # A round of slow work.
_ELAPSED_FACTORS = (0.1, 10, 0.5, 2, 0.01, 100, 1000)
_ORDER = "The generated header lists the channels in their order."
_ELAPSED = "Pass the milliseconds since the step before."


def explanations(
    desk: Desk,
    played: Recording,
    reported: list[ChannelEvent],
    differences: Sequence[EventComparison],
) -> list[str]:
    """Each names a mistake with which no difference is left."""
    # Trying each with every timing would take long, so a difference of timing is let pass.
    desk = replace(desk, tolerance_s=desk.tolerance_s + _TIMING_SLACK_S)
    if not differing(desk.compare(played, reported)):
        return []
    found: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for remedy, mistake, given in _mistakes(played, differences):
        if not differing(comparisons := desk.compare(given, reported)):
            found[remedy][mistake] = sum(abs(one.delay_s or 0) for one in comparisons)
    return [_hint(delays_s, remedy) for remedy, delays_s in found.items()]


def _hint(delays_s: dict[str, float], remedy: str) -> str:
    """Names the mistake whose events are the closest in time, and of equals the likeliest."""
    closest, *others = sorted(delays_s, key=lambda mistake: round(delays_s[mistake]))
    hint = f"The desk has the application's events if {closest}. {remedy}"
    if others:
        hint += f" It also has them if {others[0]}; the echo would tell which it is."
    return hint


def _mistakes(
    played: Recording, differences: Sequence[EventComparison]
) -> Iterator[tuple[str, str, Recording]]:
    """A remedy, the mistake, and the rows that the detector then gets. The likeliest first."""
    pack, device = played.pack, played.pack.device
    suspects = list(dict.fromkeys(one.channel for one in differences))[:_MOST_SUSPECTS]
    for kind, names, unit in (
        ("cell", pack.cells, device.cell_unit),
        ("probe", pack.probes, device.probe_unit),
    ):
        readings, flags = getattr(played, f"{kind}s"), getattr(played, f"{kind}_flags")
        orders = {}
        for one, other in combinations([i for i, name in enumerate(names) if name in suspects], 2):
            order = np.arange(len(names))
            order[[one, other]] = other, one
            orders[f"{names[one]} and {names[other]} are swapped"] = order
        if names:
            orders[f"the {kind}s are in reverse order"] = np.arange(len(names))[::-1]
        for shift in (1, -1) if names else ():
            orders[f"all {kind}s are off by one place"] = np.roll(np.arange(len(names)), shift)
        for mistake, order in orders.items():
            moved = {f"{kind}s": readings[:, order], f"{kind}_flags": flags[:, order]}
            yield _ORDER, mistake, replace(played, **moved)
        coarse, fine = ("mV", "100 µV") if kind == "cell" else ("0.1 °C", "0.01 °C")
        is_fine = unit in ("100uV", "cdegC")
        scaled = {f"{kind}s": readings // 10 if is_fine else readings * 10}
        passed, wanted = (coarse, fine) if is_fine else (fine, coarse)
        if names:
            mistake = f"the {kind}s are passed in units of {passed}"
            yield f"{kind}_{unit} counts in {wanted}.", mistake, replace(played, **scaled)

    if (played.cell_flags & FLAG_BALANCING).any():
        unflagged = replace(played, cell_flags=played.cell_flags & ~np.uint8(FLAG_BALANCING))
        yield (
            "Set FLAG_BALANCING while a cell is bled.",
            "balancing flags are not passed",
            unflagged,
        )
    if played.known_current_mA.any():
        remedy = "current_mA is in mA, and positive on discharge."
        for factor, mistake in ((-1, "has the wrong sign"), (0, "is not passed")):
            given = replace(played, current_mA=factor * played.known_current_mA)
            yield remedy, f"the current {mistake}", given
    elapsed_ms = played.elapsed_ms.astype(np.float64)
    clocks = {
        "0.001 times the real time, as seconds would be": elapsed_ms / 1000,
        **{f"{factor:g} times the real time": factor * elapsed_ms for factor in _ELAPSED_FACTORS},
        "always 0": 0 * elapsed_ms,
        "the time since power-on": elapsed_ms.cumsum(),
    }
    for mistake, passed_ms in clocks.items():
        given = replace(played, elapsed_ms=passed_ms.round().clip(0, 2**32 - 1).astype(np.uint32))
        yield _ELAPSED, f"elapsed_ms is {mistake}", given
