"""Counts the channels that a run of anomalies names, in integers, so chunking cannot matter."""

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.results import NO_CHANNEL, Results, Status

# A second channel is reported when it is named in this share of the event...
_FAIR_SHARE = 0.25
# ...or beside another for this many samples, so that a long event cannot hide a late second fault.
_SAMPLES_NAMED_TOGETHER = 30

Tally = NDArray[np.int64]  # [runs, quantity, channel]
_FIRST, _NAMED, _TOGETHER, _FIRST_ALARM_MS = range(4)
# Each of these is two quantities: of the deviations above zero, and of those below.
_SUM, _SUM_OF_SQUARES, _PEAK = 4, 6, 8
_NEVER = np.iinfo(np.int64).max


def empty_tally(runs: int, channels: int) -> Tally:
    tally = np.zeros((runs, _PEAK + 2, channels), np.int64)
    tally[:, _FIRST_ALARM_MS] = _NEVER
    return tally


def add_samples(
    tally: Tally, run: NDArray[np.intp], results: Results, time_ms: NDArray[np.int64]
) -> None:
    """Add `results[i]`, of the time `time_ms[i]`, to the run `run[i]`."""
    quantities, channels = tally.shape[1:]
    flat = tally.reshape(-1)
    origin = run * quantities * channels
    is_alarm = results["status"] == Status.ALARM
    np.minimum.at(flat, origin[is_alarm] + _FIRST_ALARM_MS * channels, time_ms[is_alarm])
    is_pair = (results["second_channel"] != NO_CHANNEL).astype(np.int64)
    for rank in ("", "second_"):
        named = results[f"{rank}channel"] != NO_CHANNEL
        places = origin[named] + results[f"{rank}channel"][named]
        deviation = results[f"{rank}deviation"][named].astype(np.int64)
        if not rank:
            np.add.at(flat, places + _FIRST * channels, 1)
        np.add.at(flat, places + _NAMED * channels, 1)
        np.add.at(flat, places + _TOGETHER * channels, is_pair[named])
        sided, size = places + (deviation < 0) * channels, np.abs(deviation)
        np.add.at(flat, sided + _SUM * channels, size)
        np.add.at(flat, sided + _SUM_OF_SQUARES * channels, size**2)
        np.maximum.at(flat, sided + _PEAK * channels, size)


def first_alarm_s(tally: Tally) -> list[float | None]:
    """Per run; None where it stayed a warning."""
    return [None if ms == _NEVER else ms / 1000 for ms in tally[:, _FIRST_ALARM_MS, 0].tolist()]


def leading_channels(tally: Tally) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Per run, the channel named first most often, and a second one or NO_CHANNEL."""
    first = tally[:, _FIRST].argmax(axis=1)
    samples = tally[:, _FIRST].sum(axis=1, keepdims=True)
    is_notable = (tally[:, _NAMED] >= _FAIR_SHARE * samples) | (
        tally[:, _TOGETHER] >= _SAMPLES_NAMED_TOGETHER
    )
    others = np.where(is_notable, tally[:, _NAMED], 0)
    others[np.arange(len(tally)), first] = 0
    return first, np.where(others.any(axis=1), others.argmax(axis=1), NO_CHANNEL)


def deviations(
    tally: Tally, channel: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Per run, the channel's typical deviation and its largest, on the side where it mostly is.

    Typical is the mean weighted by size: a plain one would sink towards zero while a CUSUM drains.
    """
    runs = np.arange(len(tally))
    own = tally[runs, :, np.where(channel == NO_CHANNEL, 0, channel)]
    is_low = own[:, _SUM + 1] > own[:, _SUM]
    sign = np.where(is_low, -1.0, 1.0)
    typical = own[runs, _SUM_OF_SQUARES + is_low] / np.maximum(own[runs, _SUM + is_low], 1)
    return sign * typical, sign * own[runs, _PEAK + is_low]
