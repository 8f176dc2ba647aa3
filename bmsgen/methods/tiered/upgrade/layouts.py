"""The calibration image and the saved state of version 1, as far as it takes to find their numbers.

state.py and c_runtime/tiered/import_calibration.c show how they are carried over.
"""

import zlib
from functools import lru_cache

import numpy as np

from bmsgen.fixedpoint.layout import Field, Layout, Scope
from bmsgen.fixedpoint.ranges import CType
from bmsgen.methods.tiered.shape import Shape, shapes_of
from bmsgen.pack.description import Pack

UPGRADE = (
    "Its `tiered` has since been rebuilt, so generate and build the firmware again from the same "
    "model. The new firmware takes over the old one's saved state."
)

# Each field is its name, its NumPy type, and any length. That of the weights depends on the pack.
_CALIBRATION: tuple[tuple[Scope, str], ...] = (
    (
        "signal",
        """gross:i4 far_limit:i4 hot:i4 low_knee:i4 high_knee:i4 least_limit:u2 faint:u2 alarm:u2
        start_allowance:u2 warmth:u2 margin:u2 least_range:i4 least_energy:i4 pace_shift:u1
        stuck_paces:u1 hold_mask:u1 first_level:i4 first_range:i4 first_age:u2
        first_energies:i4:6""",
    ),
    ("channel", "offset:i4 first_sigma:u2"),
    (
        "pack",
        """first_weights:i2:{weights} stuck_mA:i4 longest_step_ms:i4 current_shift:u1 any_pack:u1
        wire_drop:i4 knows_wires:u1 start_ticks:u1 top:i4 pivot:i4 unit_mAh:i4 unit_uA:i4
        unit_uOhm:i4 link_uOhm:i4 far_deficit:u2 steep:u2 parts_per_strength:u2 instant_ohms:u2
        slow_ohms:u2 hysteresis:u2 bleed:i2 feed:i2 least_gate:u2 least_slack:u2 allowance:u2
        least_deficit:i2 largest_base:u2 resistance_limit:u2 capacity_limit:u2 first_life:u2
        knot_charges:i4:32 knot_levels:i4:32 slopes:u2:32 inverses:u2:32""",
    ),
    ("cell", "first_figures:i2:6 link:i2 most_resistance:u1"),
)
_STATE: tuple[tuple[Scope, str], ...] = (
    (
        "channel",
        """fast:i4 slow:i4 error:i2 drift:i2 sigma:u2 peak:u2 last:u2 state:u1 timer:u1 jump:i1
        mark:u1""",
    ),
    ("pack", "weights:i2:{weights}"),
    (
        "signal",
        """level:i4 level_fast:i4 level_slow:i4 usual_range:i4 spread:u2 outlying:u2 origin:i2
        knee:i4 mean_sigma:u2 strengths:i2:6 energies:i4:6 age:u2 pair:u1 has_peers:u1""",
    ),
    ("group", "score:u2 tiers:u1 turn:u1"),
    (
        "pack",
        """current_fast:i4 current_slow:i4 current_unit:u1 still_mA:i4 current_mA:i4 running_ms:i4
        last_range:i4 steady_ms:u2 round_ms:i4 ticks:u1 untaught:u1 lesson:u1 job:u1 dither:u2
        round_dither:u2 timeless:u1 fresh:u1 warm:u2 heat:i4 heat_ms:i4 rise_ms:u2""",
    ),
    (
        "cell",
        """figures:i2:6 residual:i2 step:i2 loss:i2 window:i2 usual_resistance:i1 segment:u1
        stage:u1 verdict:u1""",
    ),
    (
        "pack",
        """moved:i4 logged_ms:i4 gap:i4 position:i4 ocv:i4 slow_strength:i4 gains:i4:4
        covariance:i4:16 slope:u2 centre:i2 misfit:i2 bias:i2 factor:u2 strength:i2 branch:i2
        lag:i2 polarisation:i2 load:i2 travel:u2 noise:u2 gate:u2 pull:u2 resistance_variance:u2
        beats:u2 unseen:u2 seen:u2 life:u2 rounding:u2 chore:u1 rounds:u1 warm_rounds:u1
        resistance_rounds:u1 is_used:u1 is_crowded:u1""",
    ),
    ("channel", "doubt_ms:i2"),
)
_TYPES: dict[str, CType] = {
    "i1": "int8",
    "u1": "uint8",
    "i2": "int16",
    "u2": "uint16",
    "i4": "int32",
}
_CHANNELS_PER_PATTERN = 8


def known_patterns(shape: Shape) -> int:
    """The level's, and for cells the current's."""
    return 2 if shape.is_voltage else 1


def learned_patterns(shape: Shape) -> int:
    return min(4 if shape.is_voltage else 3, shape.count // _CHANNELS_PER_PATTERN)


@lru_cache
def _layout(pack: Pack, parts: tuple[tuple[Scope, str], ...]) -> Layout:
    weights = sum(s.count * (known_patterns(s) + learned_patterns(s)) for s in shapes_of(pack))
    fields = []
    for per, text in parts:
        for word in text.format(weights=weights).split():
            name, type, *length = word.split(":")
            fields.append(
                Field(name, _TYPES[type], per, "", length=int(length[0]) if length else None)
            )
    return Layout(pack, tuple(fields))


def old_calibration(pack: Pack) -> Layout:
    return _layout(pack, _CALIBRATION)


def old_state(pack: Pack) -> Layout:
    return _layout(pack, _STATE)


def old_shape_id(pack: Pack) -> int:
    words: list[object] = ["tiered", 1]
    for shape, unit in zip(
        shapes_of(pack), (pack.device.cell_unit, pack.device.probe_unit), strict=False
    ):
        words += [unit, shape.lowest, shape.highest, *(g.stop - g.start for g in shape.groups)]
    return zlib.crc32(" ".join(map(str, words)).encode())


def offset_of(layout: Layout, name: str) -> int:
    """In an image's payload."""
    return int(
        np.sum(
            [
                f.width * np.prod(layout.shape(f), dtype=int)
                for f in layout.fields[: layout.fields.index(layout[name])]
            ],
            dtype=int,
        )
    )
