"""A working day, second by second: trips with braking, rests, charges, then a night parked."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmsgen.simulation.chemistry import Chemistry
from bmsgen.simulation.population import SELF_DISCHARGE_PER_S
from bmsgen.simulation.recurrence import Floats
from bmsgen.simulation.streams import Stream, random_stream

HOUR_S = 3600
DAY_S = 24 * HOUR_S
# A day starts with its shift, at six in the morning. The pack is always parked by this time.
BALANCING_WINDOW_S = (18 * HOUR_S, 23 * HOUR_S)

NOTCHES_C = np.array([-0.8, -0.4, 0.02, 0.2, 0.45, 0.7, 1.0, 1.4])
NOTCH_SHARES = np.array([0.06, 0.10, 0.16, 0.16, 0.18, 0.16, 0.12, 0.06])
_MEDIAN_NOTCH_S = 30.0
_RUN_ON_S = 900
_TAPER_S = 1800


@dataclass(frozen=True)
class Day:
    c_rate: Floats  # Positive on discharge.
    running: NDArray[np.bool_]  # The fan and the BMS are on: at work, and a while after.
    switch_s: Floats  # When within each second the current takes the next second's value.


@lru_cache(maxsize=4)
def working_day(seed: int, day: int, chemistry: Chemistry) -> Day:
    random = random_stream(seed, Stream.DUTY, day)
    soc, goal = (overnight_soc(seed, night, chemistry) for night in (day, day + 1))
    ceiling = chemistry.overnight_soc[1]
    floor = random.uniform(0.15, 0.4)
    effort = random.uniform(0.7, 1.2)
    shift_s = int(random.uniform(12, 15) * HOUR_S)
    c_rate = np.zeros(DAY_S)
    now = 0

    def do(stretch: Floats, then_rest_s: float) -> None:
        nonlocal now, soc
        c_rate[now : now + len(stretch)] = stretch
        soc -= stretch.sum() / HOUR_S
        now += len(stretch) + int(then_rest_s)

    while now < shift_s:
        trip = effort * _trip(random, min(int(random.uniform(0.4, 1.6) * HOUR_S), shift_s - now))
        path = soc - np.cumsum(trip) / HOUR_S
        in_range = np.logical_and.accumulate((path > floor) & (path < ceiling))
        do(trip[in_range], random.uniform(120, 1500))
        if soc < floor + 0.1:
            if now > shift_s - 2 * HOUR_S:
                break
            do(_charge(random, random.uniform(0.7, goal) - soc), random.uniform(120, 1500))
    do(_charge(random, goal + SELF_DISCHARGE_PER_S * DAY_S - soc), 0)

    seconds = np.arange(DAY_S)
    last_busy_s = np.maximum.accumulate(np.where(c_rate != 0, seconds, 0))
    return Day(c_rate, seconds - last_busy_s < _RUN_ON_S, random.random(DAY_S))


def overnight_soc(seed: int, day: int, chemistry: Chemistry) -> float:
    """The state of charge that `day` starts with."""
    return random_stream(seed, Stream.OVERNIGHT, day).uniform(*chemistry.overnight_soc)


def ambient_degC(seed: int, time_s: Floats) -> Floats:
    """Season, weather and time of day. Day 0 is in spring, when the season moves fastest."""
    days = time_s / DAY_S
    mornings = np.arange(int(days[0]), int(days[-1]) + 2)
    weather = [random_stream(seed, Stream.WEATHER, int(day)).normal(0, 2) for day in mornings]
    season = 10 * np.sin(2 * np.pi * days / 365)
    sun = 4 * np.sin(2 * np.pi * (days - 3 / 24))
    return np.asarray(20 + season + sun + np.interp(days, mornings, weather))


def _trip(random: np.random.Generator, seconds: int) -> Floats:
    count = seconds // 10 + 1
    notches = random.choice(NOTCHES_C, count, p=NOTCH_SHARES)
    notches[0] = NOTCHES_C[4]  # Nothing brakes before it has moved.
    holds_s = 2 + random.lognormal(np.log(_MEDIAN_NOTCH_S), 0.9, count).astype(int)
    held = np.repeat(notches, holds_s)[:seconds]
    return np.asarray(held * (1 + 0.02 * random.normal(size=len(held))), np.float64)


def _charge(random: np.random.Generator, soc_gain: float) -> Floats:
    """A steady current that tapers off, and adds exactly `soc_gain`."""
    taper = np.exp(-np.linspace(0, 2.5, _TAPER_S))
    steady_s = abs(soc_gain) * HOUR_S / random.uniform(0.5, 1.0) - taper.sum()
    shape = np.concatenate([np.ones(max(int(steady_s), 0)), taper])
    return np.asarray(-shape * soc_gain * HOUR_S / shape.sum())
