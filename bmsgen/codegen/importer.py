"""What the template of the importer needs to know of the images that bmsgen 0.2.0 wrote."""

import re

import numpy as np

from bmsgen.codegen.library import Define, runtime_text
from bmsgen.methods.tiered import calibration as fitted
from bmsgen.methods.tiered.constants import CELL_FIGURES, CHARGE, LEAK, OFFSET
from bmsgen.methods.tiered.design import TieredDesign
from bmsgen.methods.tiered.scale import ONE
from bmsgen.methods.tiered.training.signals import LEAST
from bmsgen.methods.tiered.upgrade import layouts

_FILES = ("import_numbers", "import_calibration", "import_state")
# Version 1 counted voltage in 25 µV, charge in 2^-16 of the span, and time in rounds of 2^17 ms.
_OLD_STEP_MV, _OLD_PART_PERCENT, _OLD_ROUND_H = 0.025, 100 / ONE, 2**17 / 3_600_000
_OLD_LOAD, _OLD_FACTOR, _OLD_WEIGHT = 1024, 4096, 2048


def importer_facts(design: TieredDesign) -> dict[str, object]:
    text, pack = _active(runtime_text(*_FILES), design), design.pack
    words = set(re.findall(r"\w+", text))
    old = (layouts.old_calibration(pack), layouts.old_state(pack))
    least = [ONE * figure.least / figure.unit for figure in CELL_FIGURES]
    own = [
        Define(name, f"((int32_t){round(value)})", why)
        for name, value, why in _factors(design, least[LEAK])
    ]
    return {
        "library": text,
        "old_shapes": _shapes(design),
        "old_fields": [
            (field, layouts.offset_of(layout, field.name))
            for layout in old
            for field in layout.fields
            if f"AT_{field.name.upper()}" in words
        ],
        "constants": [each for each in own if each.name in words],
        "least_figures": np.rint(least).astype(int).tolist(),
    }


def _active(text: str, design: TieredDesign) -> str:
    """Without the parts for a stage that is left out, so that nothing unused is declared."""
    for stage in design.without:
        part = rf"#if HAS_{stage.upper()}\n.*?(?:#else\n(.*?))?#endif\n"
        text = re.sub(part, lambda found: found[1] or "", text, flags=re.DOTALL)
    return text


def _factors(design: TieredDesign, least_leak: float) -> list[tuple[str, float, str]]:
    mV, probes = design.scale.mV, design.shapes[-1]
    step, per_round = _OLD_STEP_MV * mV * ONE, _OLD_PART_PERCENT / _OLD_ROUND_H * ONE * ONE
    heat, freezing = (
        float(fitted.as_level(probes, degC, design.scale)) for degC in (fitted.HARMFUL_DEGC, 0)
    )
    return [
        ("PER_OLD_OHM", step * _OLD_LOAD / _OLD_FACTOR, "To the drop at a unit of load"),
        ("PER_OLD_SLOPE", step / 1024 / _OLD_PART_PERCENT, "To the rise in a percent"),
        ("PERCENT_PER_OLD_RATE", per_round * _OLD_LOAD / _OLD_FACTOR, "In an hour"),
        ("PER_OLD_BLEED", per_round / 128 / CELL_FIGURES[CHARGE].unit, "Likewise"),
        (
            "OFFSET_SIZE_UNIT",
            CELL_FIGURES[OFFSET].unit / design.shapes[0].per_count * fitted.READING_STEPS,
            "",
        ),
        ("NOISE_SHARE", fitted.NOISE_SHARE * ONE, "Of the floor"),
        (
            "UNCOUNTED_DEFICIT",
            -fitted.UNCOUNTED_DEFICIT_PERCENT / CELL_FIGURES[CHARGE].unit * ONE,
            "",
        ),
        ("COUNTED_SURPLUS", fitted.COUNTED_SURPLUS_PERCENT / CELL_FIGURES[CHARGE].unit * ONE, ""),
        ("UNCOUNTED_LEAST_LEAK", fitted.UNCOUNTED_LEAK_FACTOR * least_leak, ""),
        ("UNKNOWN_BALANCING", LEAST["voltage"].far / 2 * mV, "Where training saw none"),
        ("DEEP_DEPTH", fitted.DEEP_MV * mV, "Below the low knee"),
        ("HARMFUL_HEAT", heat, ""),
        ("FREEZING", freezing, ""),
        ("CAUTIOUS_DOUBT", fitted.MOST_DOUBTS[0], ""),
    ]


def _shapes(design: TieredDesign) -> list[list[int]]:
    rows, first_weight = [], 0
    for shape in design.shapes:
        known, learned = layouts.known_patterns(shape), layouts.learned_patterns(shape)
        unit, signal = design.scale.unit(shape), shape.signal
        per_weight = ONE * fitted.WEIGHT_STEPS / _OLD_WEIGHT / np.sqrt(shape.count)
        sizes = (
            fitted.LEAST_MOVE[signal] * unit,
            LEAST[signal].balancing * unit,
            fitted.MODULE_SHARE[signal] * ONE,
            shape.margin * ONE,
        )
        places = shape.first, shape.first + shape.count, first_weight, known, learned
        rows.append([*places, round(per_weight), shape.range, *map(round, sizes)])
        first_weight += shape.count * (known + learned)
    return rows
