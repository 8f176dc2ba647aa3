"""Finds channels with no sensor behind them. One that works at any time is never left out."""

from collections.abc import Sequence

import numpy as np

from bmsgen.logs.context import NOUN, Context, brief
from bmsgen.logs.layers import Layer, gather
from bmsgen.pack.description import Device, Signal

_ROWS_AT_ONCE = 4096
_OPEN_PROBE_DEGC = -33.0  # An open input reads the bottom of its table, about -40, with jitter.
_APART: dict[Signal, float] = {"voltage": 1.0, "temperature": 20.0}  # In V and °C.
_APART_FROM_ZERO_DEGC = 3.0


def present_channels(
    layers: Sequence[Layer],
    signal: Signal,
    channels: Sequence[str],
    device: Device,
    context: Context,
) -> list[str]:
    if not channels:
        return []
    low, high = device.valid_counts(signal)
    least, most = np.full(len(channels), np.inf), np.full(len(channels), -np.inf)
    is_absent = np.ones(len(channels), bool)
    for first in range(0, len(layers[0].rows), _ROWS_AT_ONCE):
        counts = gather(layers, slice(first, first + _ROWS_AT_ONCE), signal, channels)
        is_valid = (counts >= low) & (counts <= high)
        seen = is_valid.any(axis=0)
        least[seen] = np.minimum(least, counts.min(axis=0, where=is_valid, initial=high))[seen]
        most[seen] = np.maximum(most, counts.max(axis=0, where=is_valid, initial=low))[seen]
        per_unit = device.counts_per_unit(signal)
        is_absent = _is_absent(signal, least / per_unit, most / per_unit)
        if not is_absent.any() and (least < most).all():
            break
    if absent := [name for name, is_gone in zip(channels, is_absent, strict=True) if is_gone]:
        context.warn(
            f"Left out {brief(absent)}: no real reading in any row, as from {NOUN[signal]} that "
            "are not fitted."
            + (
                " If a cell is fitted there, it or its wiring is dead."
                if signal == "voltage"
                else ""
            )
        )
    return [name for name in channels if name not in absent]


def _is_absent(signal: Signal, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    is_silent = least > most
    is_constant = least == most
    is_open = (most < _OPEN_PROBE_DEGC) if signal == "temperature" else is_silent
    is_zero = is_constant & (least == 0) if signal == "temperature" else is_silent
    working = ~(is_silent | is_open | is_zero)
    if not working.any():
        return np.asarray(is_silent | is_constant | (most < _OPEN_PROBE_DEGC - 3))
    peers = working & ~is_constant if (working & ~is_constant).any() else working
    coolest, warmest = np.median(least[peers]), np.median(most[peers])
    distance = np.maximum(coolest - most, least - warmest)
    never_near_zero = max(abs(coolest), abs(warmest)) > _APART_FROM_ZERO_DEGC
    is_absent: np.ndarray = (
        is_silent
        | (is_zero & never_near_zero)
        | ((is_constant | is_open) & (distance > _APART[signal]))
    )
    return is_absent
