"""What a leak or a fading cell has cost, and when at this rate it will have cost a tenth."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bmsgen.events.health.figures import CAPACITY, CHARGE, LEAK, Figure, Trend, with_error
from bmsgen.methods.tiered.constants import TUNED

CAVEAT = "These are estimates of lost capacity, and no promise of safety: a cell can fail sooner."

_LIMIT_PERCENT = 10.0  # The sentences call it a tenth.
_DAY_S = 86_400
_DAILY_AH_PER_MA = 24 / 1000
# A trend needs a figure that has exceeded its error for so long. It settles in the first half.
_FEWEST_DAYS = 10
_LEAST_GROWTH = 1.25  # A figure that is still settling rises by less.


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """None is not known."""

    channel: str
    cause: Literal["leak", "capacity"]
    cost_percent: float | None  # Of the usable capacity, so far.
    cost_percent_error: float | None
    is_growing: bool | None
    earliest_days: int | None  # Until it has cost a tenth.
    latest_days: int | None

    def __str__(self) -> str:
        cost = with_error(self.cost_percent, self.cost_percent_error, 1)
        what = f"{self.channel}'s {'leak' if self.cause == 'leak' else 'fade'}"
        first = f"{what} has cost {cost}% of the usable capacity"
        growth = {
            True: "It is growing",
            False: "It is steady",
            None: "Whether it grows is not known",
        }[self.is_growing]
        sentences = first if cost else f"What {what} has cost is not known", growth, self._when()
        return ". ".join(sentences) + "."

    def _when(self) -> str:
        earliest, latest = self.earliest_days, self.latest_days
        if earliest is None:
            return "When it will have cost a tenth is not known"
        if latest == 0:
            return "It has already cost a tenth"
        if not earliest:
            return "It may already have cost a tenth"
        days = (
            f"{earliest:,} days or more" if latest is None else f"{earliest:,} to {latest:,} days"
        )
        unless = ", unless balancing makes up for it" if self.cause == "leak" else ""
        return f"At this rate it will have cost a tenth in {days}{unless}"


class Range(NamedTuple):
    middle: float
    error: float


def leak_outlook(channel: str, cell: int, trend: Trend, usable_Ah: float) -> Outlook:
    """The emptiest cell ends a discharge, so the pack has lost what that cell lacks."""
    lack_Ah, leak_mA = (Range(*_harm(trend, cell, figure)[-1]) for figure in (CHARGE, LEAK))
    per_Ah = 100 / usable_Ah
    cost = Range(max(lack_Ah.middle, 0.0) * per_Ah, lack_Ah.error * per_Ah)
    daily = Range(*(mA * _DAILY_AH_PER_MA * per_Ah for mA in leak_mA))
    return _outlook(channel, "leak", cost, daily, is_growing(trend, cell, LEAK))


def fade_outlook(channel: str, cell: int, trend: Trend) -> Outlook:
    """A cell that has lost capacity at once, or long ago, has no rate."""
    cost, grows = Range(*_harm(trend, cell, CAPACITY)[-1]), is_growing(trend, cell, CAPACITY)
    growth = _growth(trend, cell, CAPACITY)
    daily = growth.daily if growth and grows else Range(math.nan, math.nan)
    return _outlook(channel, "capacity", cost, daily, grows)


def is_growing(trend: Trend, cell: int, figure: Figure) -> bool | None:
    """A rise that lies within its error is called neither growth nor steady."""
    growth = _growth(trend, cell, figure)
    if growth is None:
        return None
    if growth.factor < _LEAST_GROWTH:
        return False
    return True if growth.daily.middle > growth.daily.error else None


def _outlook(
    channel: str, cause: Literal["leak", "capacity"], cost: Range, daily: Range, grows: bool | None
) -> Outlook:
    least_left, most_left = (_LIMIT_PERCENT - cost.middle + by * cost.error for by in (-1, 1))
    slowest, fastest = (daily.middle + by * daily.error for by in (-1, 1))
    earliest = latest = None  # They stay so where a figure is NaN, which fails every comparison.
    if least_left <= 0:
        earliest = 0
    elif least_left > 0 and fastest > 0:
        earliest = math.floor(least_left / fastest)
    if most_left <= 0:
        latest = 0
    elif most_left > 0 and slowest > 0:
        latest = math.ceil(most_left / slowest)
    is_known = not math.isnan(cost.error)
    return Outlook(
        channel=channel, cause=cause, is_growing=grows, earliest_days=earliest, latest_days=latest,
        cost_percent=round(cost.middle, 2) if is_known else None,
        cost_percent_error=round(cost.error, 2) if is_known else None,
    )  # fmt: skip


class _Growth(NamedTuple):
    daily: Range
    factor: float


def _harm(trend: Trend, cell: int, figure: Figure) -> list[list[float]]:
    """At each time, how far the figure is on its bad side, and its error."""
    harms: list[list[float]] = (trend.of(figure)[:, cell] * [figure.bad_sign, 1]).tolist()
    return harms


def _growth(trend: Trend, cell: int, figure: Figure) -> _Growth | None:
    """Over the later half of the time for which the figure has been beyond its error."""
    (values, errors), days = np.transpose(_harm(trend, cell, figure)), trend.time_s / _DAY_S
    first = int(np.flatnonzero(~(values > errors)).max(initial=-1)) + 1
    if first == len(days) or days[-1] - days[first] < _FEWEST_DAYS:
        return None
    middle = int(np.searchsorted(days, (days[first] + days[-1]) / 2, side="right")) - 1
    rise, lasted = float(values[-1] - values[middle]), float(days[-1] - days[middle])
    # The model's own error is the same share of both figures, so most of it cancels in the rise.
    noises = (errors - TUNED.MODEL_ERROR * values)[[middle, -1]]
    error = math.hypot(*noises) + TUNED.MODEL_ERROR * abs(rise)
    return _Growth(Range(rise / lasted, error / lasted), float(values[-1] / values[middle]))
