"""Reads every cell's ledger from the device's own code, after a log or from a saved state."""

import math
from dataclasses import replace

import numpy as np

from bmsgen.codegen.toolchain import NoCompilerError
from bmsgen.detectors.channels import Floats
from bmsgen.errors import BmsgenError
from bmsgen.events.health.figures import FIGURES, LEAK, Trend, badness, read_figures
from bmsgen.events.health.findings import Finding, findings_of
from bmsgen.events.health.history import history_of
from bmsgen.events.health.missing import what_is_missing
from bmsgen.events.health.outlook import Outlook, fade_outlook, is_growing, leak_outlook
from bmsgen.events.health.result import CellHealth, Health
from bmsgen.events.health.strings import StringHealth, string_health
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.methods.tiered.reference import TieredDetector
from bmsgen.models.calibration import model_name, quantise
from bmsgen.models.model import Model
from bmsgen.pack.recording import Source
from bmsgen.progress import progress

_TREND_POINTS = 200
_CLOCKS_AGREE_WITHIN_S = 60


def check_keeps_ledger(model: Model) -> None:
    """Before a log is read, which can take long."""
    _fit_of(model)


def examine_log(model: Model, source: Source) -> Health:
    device = _device(model)
    stride = math.ceil(source.rows / _TREND_POINTS)
    times_s, figures, currents_mA = [], [], set[int]()
    done = 0
    with progress("Keeping the ledger", source.rows) as advance:
        for chunk in source.chunks():
            while chunk.rows:
                cut = stride - done % stride
                part, chunk = chunk[:cut], chunk[cut:]
                device.run(part)
                currents_mA |= {int(part.known_current_mA.min()), int(part.known_current_mA.max())}
                done += part.rows
                if done % stride == 0 or done == source.rows:
                    read = read_figures(device.read_ledgers())
                    times_s.append(int(part.time_ms[-1]) / 1000)
                    # Without a changing current, the ledger has judged by voltage alone.
                    figures.append(read if len(currents_mA) > 1 else np.full_like(read, np.nan))
                advance(part.rows)
    trend = Trend(source.start, np.array(times_s), np.array(figures))
    return _health(model, device, trend, source.rows, has_current=len(currents_mA) > 1)


def examine_image(model: Model, image: bytes) -> Health:
    device = _device(model)
    device.restore_state(image)
    figures = read_figures(device.read_ledgers())
    return _health(model, device, Trend(None, np.zeros(1), figures[None]), None, has_current=True)


def _fit_of(model: Model) -> TieredFit:
    if not isinstance(model.whole, TieredFit):
        raise BmsgenError(
            f"the model's method, `{model.method}`, keeps no ledger of the cells. Train a model "
            "with `--method tiered`, on healthy logs that have the pack's current."
        )
    return model.whole


def _device(model: Model) -> CompiledDetector | TieredDetector:
    try:
        return CompiledDetector(model)
    except NoCompilerError:
        # The same bits, more slowly.
        return TieredDetector(quantise(model))


def _as_reference(device: CompiledDetector | TieredDetector) -> TieredDetector:
    reference = TieredDetector(device.calibration)
    reference.restore_state(device.save_state())
    return reference


def _health(
    model: Model,
    device: CompiledDetector | TieredDetector,
    trend: Trend,
    samples: int | None,
    *,
    has_current: bool,
) -> Health:
    pack, figures, reference = model.pack, trend.figures[-1], _as_reference(device)
    fit, channels = _fit_of(model), np.array(pack.cells + pack.probes)
    growing = {name for cell, name in enumerate(pack.cells) if is_growing(trend, cell, LEAK)}
    acknowledged = set(channels[reference.acknowledged()])
    scores = dict(zip(pack.cells, badness(figures).tolist(), strict=True))
    found = findings_of(reference.findings(), model, fit.signals["voltage"].level / 1000, growing)
    named = [replace(each, is_acknowledged=each.channel in acknowledged) for each in found]
    named.sort(key=lambda f: (f.gravity, scores.get(f.channel, -math.inf)), reverse=True)
    by_channel = {finding.channel: finding for finding in named}

    cells = []
    for channel, own in zip(pack.cells, figures, strict=True):
        finding = by_channel.get(channel)
        level, cause = (finding.level, finding.cause) if finding else (None, None)
        cells.append(CellHealth(channel=channel, level=level, cause=cause, **_by_key(own)))
    gravities = {finding.channel: finding.gravity for finding in named}
    cells.sort(key=lambda c: (gravities.get(c.channel, -1), scores[c.channel]), reverse=True)

    duration_s = None if samples is None else float(trend.time_s[-1])
    notes = what_is_missing(model, reference, figures, duration_s, has_current)
    string = string_health(device.read_health(), pack, fit, has_current)
    # The device's clock falls behind in a gap that is longer than a sample can tell.
    start = trend.start if abs(string.age_s - trend.time_s[-1]) < _CLOCKS_AGREE_WITHIN_S else None
    has_load = string.throughput_Ah is not None
    return Health(
        cells=cells, strings=[string], outlooks=_outlooks(model, named, trend, string),
        history=history_of(device.read_record(), pack, string.age_s, start, has_load),
        notes=tuple(notes), samples=samples, duration_s=duration_s, named=named, trend=trend,
        pack=pack, model_name=model_name(model),
    )  # fmt: skip


def _outlooks(
    model: Model, named: list[Finding], trend: Trend, string: StringHealth
) -> list[Outlook]:
    ledger, cells = _fit_of(model).ledger, model.pack.cells
    if ledger is None:
        return []
    usable_Ah = ledger.cell.span_Ah * (string.capacity_percent or 100) / 100
    return [
        leak_outlook(each.channel, cells.index(each.channel), trend, usable_Ah)
        if each.cause == "leak"
        else fade_outlook(each.channel, cells.index(each.channel), trend)
        for each in named
        if each.cause in ("leak", "capacity")
    ]


def _by_key(figures: Floats) -> dict[str, float | None]:
    return {
        figure.key + end: None if math.isnan(number) else number
        for figure, pair in zip(FIGURES, figures.tolist(), strict=True)
        for end, number in zip(("", "_error"), pair, strict=True)
    }
