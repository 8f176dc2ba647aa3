"""The paper's filter and CUSUM chart in fixed point, for `pca` and `direct` alike."""

import math
from functools import cache

import numpy as np

from bmsgen.detectors.channels import Floats, Integers
from bmsgen.detectors.results import SCORE_LIMIT
from bmsgen.detectors.stages import LIMIT_SIGMAS, SLACK_SIGMAS, filter_gains
from bmsgen.fixedpoint.arithmetic import GAIN_ONE, UINT32_MAX, FilterRate, nearest
from bmsgen.fixedpoint.layout import Field, Scope, Values
from bmsgen.fixedpoint.ranges import Quantity, Range, counts

FRACTION_BITS = 14  # Of a filtered value.
# A sum is shifted so that its limit has this many bits. The rest of uint32 is room to fill:
# a full chart takes over 600,000 healthy samples to drain.
_LIMIT_BITS = 13


def filter_rate(cutoff_Hz: float) -> FilterRate:
    return FilterRate(1 / (2 * math.pi * cutoff_Hz))


def scale_fields(per: Scope) -> list[Field]:
    return [
        Field("score_gain", "uint16", per, "Score of one step of the sum, in 2^-16", (1, 65535)),
        Field("sum_shift", "uint8", per, "Bits dropped from an excess as it is summed", (0, 31)),
    ]


def quantise_scale(sigma_c: Floats) -> Values:
    """`sigma_c` is in the unit of the filtered value."""
    limit = LIMIT_SIGMAS * sigma_c
    shift = np.maximum(np.frexp(limit)[1].astype(np.int64) - _LIMIT_BITS, 0)
    return {"sum_shift": shift, "score_gain": nearest(SCORE_LIMIT * GAIN_ONE * 2.0**shift / limit)}


def half_step(scale: Values) -> Integers:
    """The chart rounds an excess down. Moving the threshold by this makes that the nearest."""
    step: Integers = 1 << scale["sum_shift"].clip(0, 32)
    return step >> 1


def quantities() -> list[Quantity]:
    word, half_word = Range.of("uint32"), Range.of("uint16")
    gain = Range(0, GAIN_ONE)
    return [
        Quantity("Filter gain", "uint32", counts(16, ""), gain),
        Quantity(
            "Half word times a gain, rounded",
            "uint32",
            "",
            half_word * gain + Range(0, GAIN_ONE - 1),
        ),
        Quantity("Filter step", "uint32", counts(FRACTION_BITS), (word * gain) >> 16),
        Quantity("Score", "uint32", "1/256 of the limit", (word * half_word) >> 16),
    ]


@cache
def _largest_gain_error(cutoff_Hz: float) -> float:
    rate = filter_rate(cutoff_Hz)
    elapsed_ms = np.arange(rate.settled_ms + 2, dtype=np.uint32)
    gain_error = rate.gains(elapsed_ms) / GAIN_ONE - filter_gains(elapsed_ms, cutoff_Hz)[:, 0]
    return float(np.abs(gain_error).max())


def resolution(cutoff_Hz: float, sigma_c: Floats, values: Values) -> list[tuple[str, str]]:
    sum_step = 2.0 ** values["sum_shift"]
    limit_error = SCORE_LIMIT * GAIN_ONE * sum_step / values["score_gain"] / LIMIT_SIGMAS / sigma_c
    drain = UINT32_MAX * sum_step / (SLACK_SIGMAS * sigma_c)
    return [
        ("Filter gain, at any time step", f"{_largest_gain_error(cutoff_Hz):.1e}"),
        ("One step of the filtered value", f"{1 / sigma_c.min():.1e} sigma_c"),
        ("One step of the CUSUM", f"{(sum_step / sigma_c).max():.1e} sigma_c"),
        ("Control limit", f"{np.abs(limit_error - 1).max():.3%}"),
        ("CUSUM saturates", f"at what {drain.min():,.0f} healthy samples drain, or more"),
    ]
