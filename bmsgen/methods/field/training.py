"""Fits the field method. Sizes are in mV or °C."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bmsgen.detectors import advice
from bmsgen.detectors.fit import Method, TrainingLog, stored
from bmsgen.errors import BmsgenError
from bmsgen.methods.field import rules
from bmsgen.methods.field.curves import find_curve
from bmsgen.methods.field.excerpt import Excerpt, coverage, sensor_step
from bmsgen.methods.field.fit import FieldFit
from bmsgen.methods.field.limits import deviations, set_jumps, set_limits
from bmsgen.methods.field.oversight import Oversight
from bmsgen.methods.field.rehearsal import low_pass, rehearse
from bmsgen.methods.field.step import FieldDetector
from bmsgen.methods.field.wanderers import without_wanderers
from bmsgen.pack.description import Signal


@dataclass(frozen=True)
class Least:
    """What healthy packs do that one log may not show. The log can only raise these."""

    limit: float
    limit_steps: float  # Of the sensor.
    clip: float
    patience_samples: int
    alarm: float
    gross: float
    drift: float


LEAST: dict[Signal, Least] = {
    "voltage": Least(0.8, 4.0, 3.0, 2, 20.0, 300.0, 8.0),
    "temperature": Least(0.035, 2.0, 0.15, 1, 2.0, 10.0, 1.0),
}
_SWING = 0.6  # By this share, a cell's offset may change at a charge that the log has not met.
_WARMTH_AFTER_BALANCING = 0.4
_SAG_SHARE = 0.25  # Of a gross fault.
# In counts: what the calibration has room for.
_MOST_CLIP, _MOST_LIMIT, _MOST_SIZE, _MOST_OFFSET = 255, 2047, 16383, 16383
_MOST_PATIENCE_S = 1000.0


def train(log: TrainingLog, false_events_per_day: float) -> tuple[list[FieldFit], list[str]]:
    excerpt = Excerpt(log)
    if log.period_s == 0:
        raise BmsgenError("time stands still in the training rows. Check the log's time column.")
    signals = list(dict.fromkeys(group.signal for group in log.pack.groups))
    fits, warnings = [], excerpt.warnings
    for signal in signals:
        some, remarks = _train_signal(log, excerpt, signal, false_events_per_day / len(signals))
        fits += some
        warnings += remarks
    logged_s = min(log.rows * log.period_s, log.duration_s + log.period_s)
    return fits, warnings + advice.check_length(logged_s, false_events_per_day)


def _train_signal(
    log: TrainingLog, excerpt: Excerpt, signal: Signal, budget: float
) -> tuple[list[FieldFit], list[str]]:
    least, count = LEAST[signal], log.pack.device.shown_per_count(signal)
    groups = {index: g for index, g in enumerate(log.pack.groups) if g.signal == signal}
    rows = [excerpt.rows(index) for index in groups]
    step = sensor_step(signal, [group.finest_change for group in rows])
    least_limit = max(least.limit, least.limit_steps * step)
    gain = min(1000 * log.period_s / rules.TIME_CONSTANT_MS[signal], rules.LARGEST_GAIN / 2**16)

    span, sweeps = coverage(rows[0])
    # Cells differ by their state of charge. The fewer times that the log has been through its
    # charges, the less its held-out rows say about the next ones.
    narrow = advice.check_span(signal, span)
    doubt = 0.0 if signal != "voltage" else 1.0 if narrow else 1 / sweeps
    attempt = partial(rehearse, period_s=log.period_s, step=step, swing=_SWING * doubt)
    trials, wanders = zip(*(without_wanderers(group, attempt) for group in rows), strict=True)
    noise = float(np.median([trial.noise for trial in trials]))
    clip = min(max(3 * noise, least.clip, least_limit), _MOST_CLIP * count)
    sizes, surprises = zip(*(low_pass(t.errors, gain, clip) for t in trials), strict=True)
    sigmas = [np.maximum(deviations(each), own) for each, own in zip(sizes, wanders, strict=True)]
    offsets = [trial.offsets for trial in trials]
    outliers, warnings = advice.find_outliers(list(groups.values()), offsets, sigmas)
    stretch_s = len(rows[0].residuals) * log.period_s
    found = set_limits(sizes, outliers, stretch_s, log.period_s / gain, budget, doubt)
    limits = [min(max(each.limit, least_limit), _MOST_LIMIT * count) for each in found]
    jumps, patience = set_jumps(surprises, limits, least.patience_samples, gain, least.alarm / 2)
    jumps = [min(max(jump, 8 * noise, clip), least.gross) for jump in jumps]
    # Half a sample less, so that jitter in the period does not cost a whole one.
    patience_s = (patience - 0.5) * min(log.period_s, rules.LONGEST_RUN_STEP_MS / 1000)

    curve = find_curve(rows[0].means) if signal == "voltage" else None
    fits = []
    for index, trial in enumerate(trials):
        limit, most = limits[index], _MOST_SIZE * count
        gross = min(max(least.gross, 4 * limit, 1.5 * trial.widest), most)
        mu_r = trial.offsets.clip(-_MOST_OFFSET * count, _MOST_OFFSET * count)
        numbers = {
            "mu_r": mu_r,
            "anchor": np.where(outliers[index], 0, mu_r),
            "extra": (found[index].limit + found[index].extra - limit).clip(0, _MOST_CLIP * count),
            "trust": trial.structure.trust,
            "gain": trial.structure.gain,
            "patterns": trial.structure.patterns,
            "mixes": trial.structure.mixes,
            "sigma": np.median(sigmas[index]),
            "limit": limit,
            "calm": np.clip(found[index].calm, limit / 8, limit / 2),
            "clip": clip,
            "jump": jumps[index],
            "patience_s": min(patience_s, _MOST_PATIENCE_S),
            "alarm": min(max(least.alarm, 2 * limit), gross),
            "gross": gross,
            "sag": min(max(_SAG_SHARE * gross, 4 * limit, 1.5 * trial.widest), gross),
            "drift": max(least.drift, limit),
            "after_balancing": curve.after_balancing if curve else _WARMTH_AFTER_BALANCING,
        }
        knees = curve.knees(rows[index].means) if curve else (None, None)
        balanced = bool(curve and excerpt.balanced[index])
        rounded = {name: stored(values) for name, values in numbers.items()}
        fits.append(FieldFit(**rounded, knees=knees, balanced=balanced))
    return fits, warnings + narrow


METHOD = Method(FieldFit, train, FieldDetector, oversight=Oversight)
