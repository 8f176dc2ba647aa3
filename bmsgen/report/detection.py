"""The report of `detect`: the verdict, a map of the pack, and a plot of each event."""

from pathlib import Path

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from bmsgen.detectors.channels import Floats
from bmsgen.events.detect import Detection, DeviceForm, device_form, replay
from bmsgen.events.events import Event
from bmsgen.events.suspects import rank_suspects, urgency
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.models.calibration import model_name
from bmsgen.models.model import Model
from bmsgen.pack.recording import Source
from bmsgen.report.axes import time_ticks
from bmsgen.report.event_plot import WIDTH_PX, plot_event
from bmsgen.report.inside import Inside
from bmsgen.report.pack_map import draw_map
from bmsgen.report.page import render, write_page
from bmsgen.report.reasons import reasons
from bmsgen.report.traces import EventTrace, Traces

# With the maps and tables, these keep a report under 5 MB however many events there are.
_BYTES_FOR_PLOTS = 3_200_000
_MOST_PLOTS = 1000
_MOST_LISTED = 2500
_FINELY_DRAWN = 40
_FINE_BINS, _COARSE_BINS = 440, 30
_BINS_TO_SHARE = 20_000
# Reading the device's state at a row costs milliseconds, so only urgent events get many rows.
_LOOKED_INTO, _LOOKS, _LOOKS_WITHIN = 6, 80, 5


def write_detection_report(
    model: Model, source: Source, detection: Detection, path: Path, *, title: str
) -> None:
    write_page(path, "detection.html.j2", title=title, **detection_page(model, source, detection))


def detection_page(
    model: Model,
    source: Source,
    detection: Detection,
    device: DeviceForm | None = None,
    anchor: str = "event",
    parts: int = 1,
) -> dict[str, object]:
    """What the template shows. Each of a page's several `parts` has an `anchor` of its own."""
    ranked = sorted(detection.events, key=urgency, reverse=True)
    listed, to_plot = ranked[: _MOST_LISTED // parts], ranked[: _MOST_PLOTS // parts]
    shared_bins = min(max(_BINS_TO_SHARE // max(len(to_plot), 1), _COARSE_BINS), _FINE_BINS)
    bins = [_FINE_BINS if rank < _FINELY_DRAWN else shared_bins for rank in range(len(to_plot))]
    traces = Traces(model.pack, detection.samples, zip(to_plot, bins, strict=True))
    baselines = baselines_of(model)
    device, fit = device or device_form(model), model.whole
    explained = [
        trace for trace in traces.events[: _FINELY_DRAWN // parts or 1] if trace.event.level
    ]
    inside = Inside(model, device, _looks(explained)) if isinstance(fit, TieredFit) else None
    run = (inside or device).run
    for chunk, results in replay(model, source, label="Drawing the report", run=run):
        traces.add(chunk, results, baselines)

    moments = dict(zip(map(id, explained), inside.moments, strict=True)) if inside else {}
    plots: list[Markup] = []
    bytes_left = _BYTES_FOR_PLOTS // parts
    for number, trace in enumerate(traces.events, 1):
        own = moments.get(id(trace), [])
        html = render(
            "event.html.j2",
            number=number,
            event=trace.event,
            plot=plot_event(trace, source.start, own if number <= _LOOKED_INTO else []),
            reasons=reasons(trace.event, own, fit) if isinstance(fit, TieredFit) else [],
            pack=model.pack,
            anchor=anchor,
        )
        bytes_left -= len(html.encode(errors="replace"))
        if bytes_left < 0:
            break
        plots.append(Markup(html))

    times_s = traces.time_s.low[:, 0].astype(np.float64)
    suspects = rank_suspects(detection.events)
    worst = suspects[0].gravest if suspects else None
    # A fault that names several channels is described once.
    worst = next((event for event in ranked if worst in event.parts), worst)
    signals = dict.fromkeys(group.signal for group in model.pack.groups)
    return dict(
        anchor=anchor,
        model=model,
        model_name=model_name(model),
        start=source.start,
        detection=detection,
        suspects=suspects,
        worst=worst,
        is_still_flagged=bool(suspects) and suspects[0].last_row == detection.samples - 1,
        is_detailed=traces.is_detailed,
        maps=[draw_map(traces, signal, listed) for signal in signals],
        time_ticks=time_ticks(times_s, detection.duration_s, source.start, WIDTH_PX),
        plots=plots,
        unplotted=listed[len(plots) :],
        unlisted=len(ranked) - len(listed),
    )


def _looks(traces: list[EventTrace]) -> list[tuple[Event, NDArray[np.int64]]]:
    """The rows at which to look into the device: a few in each event, and many across some."""
    looks = []
    for rank, trace in enumerate(traces):
        event, window = trace.event, trace.envelope.rows
        across = np.linspace(window.start, window.stop - 1, _LOOKS * (rank < _LOOKED_INTO))
        within = np.linspace(event.first_row, event.last_row, _LOOKS_WITHIN)
        looks.append((event, np.append(across, within).astype(np.int64)))
    return looks


def baselines_of(model: Model) -> list[Floats]:
    """For each group, its channels' usual offsets from those that they are compared with."""
    if not isinstance(model.whole, TieredFit):
        return [model.baseline(group) for group in range(len(model.groups))]
    pack, signals = model.pack, model.whole.signals
    return [
        np.array(signals[group.signal].offsets[span]) / pack.device.shown_per_count(group.signal)
        for group, span in zip(pack.groups, pack.spans, strict=True)
    ]


def title_of(logs: list[Path]) -> str:
    return logs[0].name + (f" and {len(logs) - 1} more" if logs[1:] else "")
