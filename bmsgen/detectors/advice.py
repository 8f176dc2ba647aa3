"""What training has to say about the cells and about the log."""

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.pack.description import UNIT_SHOWN, Group, Signal

OUTLIER_SPREADS = 7.0  # Of the median distance from the group's median: about 4.7 sigma.
LEAST_OFFSET: dict[Signal, float] = {"voltage": 15.0, "temperature": 3.0}
_RESTLESS_SIGMAS = 5.0
_LEAST_RESTLESSNESS: dict[Signal, float] = {"voltage": 2.0, "temperature": 0.5}
_LEAST_SPAN: dict[Signal, float] = {"voltage": 50.0, "temperature": 2.0}
_FURTHEST_EXTRAPOLATION = 20


def find_outliers(
    groups: list[Group], offsets: list[Floats], sigmas: list[Floats]
) -> tuple[list[Flags], list[str]]:
    """Channels of one signal that already stand apart from their peers, or move on their own."""
    signal = groups[0].signal
    unit = UNIT_SHOWN[signal]
    distances = [group - np.median(group) for group in offsets]
    usual_distance = np.median(np.abs(np.hstack(distances)))
    usual_sigma = float(np.median(np.hstack(sigmas)))
    found, warnings = [], []
    for group, distance, sigma in zip(groups, distances, sigmas, strict=True):
        spread = (usual_distance + np.median(np.abs(distance))) / 2
        apart = np.abs(distance) > max(OUTLIER_SPREADS * spread, LEAST_OFFSET[signal])
        restless = sigma > max(_RESTLESS_SIGMAS * usual_sigma, _LEAST_RESTLESSNESS[signal])
        found.append(apart | restless)
        for place in np.flatnonzero(found[-1]):
            side = "above" if distance[place] > 0 else "below"
            habit = (
                f"sits {abs(distance[place]):.3g} {unit} {side} its peers"
                if apart[place]
                else f"wanders {sigma[place]:.2g} {unit} from its peers, against a usual "
                f"{usual_sigma:.2g} {unit}"
            )
            text = f"{group.channels[place]} is already an outlier: it {habit}."
            warnings.append((-abs(distance[place]) - 2 * sigma[place], text))
    return found, [f"{text} It stays watched; have it checked." for _, text in sorted(warnings)]


def check_span(signal: Signal, span: float) -> list[str]:
    if span >= _LEAST_SPAN[signal]:
        return []
    return [
        f"the log is too narrow for the budget of false events: the pack's {signal} moves by only "
        f"{span:.2g} {UNIT_SHOWN[signal]}, so the limits hold for those conditions alone. "
        "Train on whole cycles of charge and discharge."
    ]


def check_length(logged_s: float, budget: float) -> list[str]:
    needed_h = 24 / budget / _FURTHEST_EXTRAPOLATION
    if logged_s / 3600 >= needed_h:
        return []
    return [
        f"the log is too short for a budget of {budget:g} false events a day: it covers "
        f"{logged_s / 3600:.3g} h, so the limits are extrapolated far and may not meet it. "
        f"Train on at least {needed_h:,.{0 if needed_h > 10 else 1}f} h, or raise the budget."
    ]
