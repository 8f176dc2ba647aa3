"""Formats, calibration and range proof of the tiered method."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.fixedpoint.arithmetic import nearest
from bmsgen.fixedpoint.design import Design
from bmsgen.fixedpoint.images import image_bytes
from bmsgen.fixedpoint.layout import Field, Layout, Values
from bmsgen.fixedpoint.ranges import Quantity, Range, counts
from bmsgen.methods.tiered import fields
from bmsgen.methods.tiered.calibration import WEIGHT_STEPS, device_numbers
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.methods.tiered.scale import LARGEST, ONE_COUNT, Scale
from bmsgen.methods.tiered.shape import shapes_of
from bmsgen.methods.tiered.upgrade.layouts import old_calibration, old_shape_id, old_state
from bmsgen.pack.description import Pack


class TieredDesign(Design):
    method = "tiered"
    revision = 2
    image_version = 2
    state_outlives_calibration = True
    detailed = True
    optional_parts = ("change", "ledger", "import")

    def __init__(self, pack: Pack, without: Collection[str] = ()) -> None:
        super().__init__(pack, without)
        self.old_calibration, self.old_state = old_calibration(pack), old_state(pack)
        self.old_shape_id = old_shape_id(pack)
        self.shapes = shapes_of(pack)
        self.scale = Scale.fixed(pack.device)

    def calibration_fields(self) -> list[Field]:
        return [field for field in fields.CALIBRATION if field.stage not in self.without]

    def state_fields(self) -> list[Field]:
        return [field for field in fields.STATE if field.stage not in self.without]

    @cached_property
    def state(self) -> Layout:
        groups = len(self.sizes)
        scratch = (
            Field("is_owed", "uint8", "pack", "1 if step_group has yet to report it", None, groups),
            Field("is_sweeping", "uint8", "pack", "1 if step_group took the last sample"),
        )
        return Layout(self.pack, tuple(self.state_fields()), scratch, self.image_version)

    @property
    def longest_state_bytes(self) -> int:
        return max(super().longest_state_bytes, image_bytes(self.old_state) * self.imports)

    def quantities(self) -> list[Quantity]:
        number, reading = Range.within(LARGEST), Range(0, self.widest_span)
        return [
            Quantity("A reading", "int32", counts(13), reading * ONE_COUNT),
            Quantity("A round's sum", "int32", "count", self.state["input.sum"].range + reading),
            Quantity("A product, a quotient or a stored number", "int32", "its own", number),
            Quantity("A sum of up to four of those", "int32", "its own", number * 4),
        ]

    def quantise(self, fits: TieredFit) -> dict[str, ArrayLike]:
        exact = device_numbers(self.pack, fits, self.scale)
        return {field.name: nearest(exact[field.name]) for field in self.calibration.fields}

    def resolution(self, fits: TieredFit, values: Values) -> list[tuple[str, str]]:
        return [
            ("Levels, residuals and limits", f"{1 / ONE_COUNT:.1e} count"),
            ("Ratios, hours and the ledger's figures", f"{np.ldexp(1, -16):.1e} of their unit"),
            ("Weight in a principal component", f"{1 / WEIGHT_STEPS:.1e}"),
            ("Root of a sum of two squares", "3%"),
        ]
