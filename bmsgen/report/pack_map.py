"""The map of a pack over time: a row of pixels a channel, coloured by its farthest residual."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import imsave

from bmsgen.events.events import Event
from bmsgen.pack.description import UNIT_SHOWN, Signal
from bmsgen.report.axes import Tick
from bmsgen.report.envelope import stretches
from bmsgen.report.page import data_uri
from bmsgen.report.traces import MAP_BINS, Traces

# The style sheet's `.scale` shows the same colours.
_COLOURS = ("#1c4f9c", "#7fb0dd", "#f6f7f9", "#f0a274", "#b5301f")
_INVALID_COLOUR = "#9aa1ab"
# Larger packs share rows, which keep the farthest value: the picture's size stays bounded.
_MOST_ROWS = 480
_WANTED_HEIGHT_PX, _MOST_ROW_PX, _LABEL_PX = 200, 16, 16
_MOST_EVENTS_LABELLED = 5
_FULL_SCALES = {
    "voltage": (5, 10, 20, 50, 100, 200, 500),
    "temperature": (0.2, 0.5, 1, 2, 5, 10, 20),
}


@dataclass(frozen=True)
class Box:
    """Where an event lies on the map, in pixels."""

    number: int
    event: Event
    x: int
    y: int
    width: int
    height: int


@dataclass(frozen=True)
class PackMap:
    title: str
    image: str
    height_px: int
    full_scale: str
    ticks: list[Tick]
    suspects: list[Tick]  # The channels of the most urgent events.
    boxes: list[Box]
    balancing: str  # An SVG path over the times when it is flagged.


def draw_map(traces: Traces, signal: Signal, events: Sequence[Event]) -> PackMap:
    pack = traces.pack
    names = pack.channels_of(signal)
    groups = [index for index, group in enumerate(pack.groups) if group.signal == signal]
    residuals = np.hstack([traces.residuals[index].farthest() for index in groups]).T
    per_row = math.ceil(len(names) / _MOST_ROWS)
    cuts = np.arange(0, len(names), per_row)
    low, high = np.fmin.reduceat(residuals, cuts), np.fmax.reduceat(residuals, cuts)
    rows = np.where(high >= -low, high, low)

    # Three times the usual spread leaves noise pale and lets a fault stand out.
    sizes = np.abs(rows[~np.isnan(rows)])
    wanted = 3 * np.percentile(sizes, 75) if sizes.size else 0
    scale = next((s for s in _FULL_SCALES[signal] if s >= wanted), _FULL_SCALES[signal][-1])
    colours = LinearSegmentedColormap.from_list("residual", _COLOURS, N=33)
    png = io.BytesIO()
    palette = colours.with_extremes(bad=_INVALID_COLOUR)
    imsave(png, rows, vmin=-scale, vmax=scale, cmap=palette, format="png")

    row_px = min(math.ceil(_WANTED_HEIGHT_PX / len(rows)), _MOST_ROW_PX)
    top_px = {name: place // per_row * row_px for place, name in enumerate(names)}
    labelled = names if 3 * row_px >= _LABEL_PX else [pack.groups[i].channels[0] for i in groups]
    urgent = [event for event in events if event.signal == signal][:_MOST_EVENTS_LABELLED]
    named = [name for e in urgent for name in e.channels[:2]]
    labels: list[Tick] = []
    for name in (*named, *labelled):
        middle_px = top_px[name] + row_px // 2
        if all(abs(middle_px - other_px) >= _LABEL_PX for other_px, _ in labels):
            labels.append((middle_px, name))

    bin_px = MAP_BINS / len(traces.time_s.low)
    boxes: dict[tuple[int, int, int], Box] = {}
    for number, event in enumerate(events, 1):
        left = round(traces.time_s.bin_of(event.first_row) * bin_px)
        right = round((traces.time_s.bin_of(event.last_row) + 1) * bin_px)
        is_named = np.zeros(len(rows), np.bool_)
        is_named[[top_px[name] // row_px for name in event.channels if name in top_px]] = True
        for first, stop in stretches(is_named):
            top, height = first * row_px, (stop - first) * row_px
            box = Box(number, event, left - 2, top - 2, right - left + 4, height + 4)
            boxes.setdefault((box.x, box.y, box.width), box)
    bled = stretches(traces.balancing.high[:, 0] > 0) if signal == "voltage" else []
    return PackMap(
        title="Cell voltages" if signal == "voltage" else "Temperatures",
        image=data_uri("image/png", png.getvalue()),
        height_px=len(rows) * row_px,
        full_scale=f"{scale:g} {UNIT_SHOWN[signal]}",
        ticks=[label for label in labels if label[1] not in named],
        suspects=[label for label in labels if label[1] in named],
        balancing="".join(f"M{a * bin_px:.0f} -4H{b * bin_px:.0f}" for a, b in bled),
        boxes=list(boxes.values()),
    )
