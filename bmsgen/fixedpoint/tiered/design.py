"""Formats, calibration and range proof of the tiered method."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.tiered import rules, states
from bmsgen.detectors.tiered.fit import TieredFit, device_numbers
from bmsgen.detectors.tiered.ledger import reading, rota, tier
from bmsgen.detectors.tiered.ledger import rules as ledger_rules
from bmsgen.detectors.tiered.shape import Kind, kinds_of, module_edges
from bmsgen.detectors.tiered.step import JOBS
from bmsgen.fixedpoint.arithmetic import nearest
from bmsgen.fixedpoint.design import DOUBT, Design
from bmsgen.fixedpoint.layout import Field, Layout, Values
from bmsgen.fixedpoint.ranges import Quantity, Range, counts
from bmsgen.fixedpoint.tiered import fields, ledger
from bmsgen.fixedpoint.tiered.fields import ERROR, FINE
from bmsgen.pack.description import Group, Pack

_MINIATURE_SIZES = (8, 3)


class TieredDesign(Design):
    method = "tiered"
    detailed = True
    rules = rules
    states = states
    jobs = JOBS
    ledger_rules = ledger_rules
    chores = rota.CHORES
    ledger_causes = tuple(reading.CAUSES.values())
    ledger_members = reading.LEDGER_DTYPE.names

    def __init__(self, pack: Pack) -> None:
        super().__init__(pack)
        self.kinds = kinds_of(pack)
        self.most_channels = max(kind.count for kind in self.kinds)
        self.level_shift = rules.level_shift(self.most_channels)
        self.module_edges = np.packbits(module_edges(pack), bitorder="little").tolist()
        self.steps_per_count = tier.steps_per_count(self.kinds[0])
        self.probe_pitch = tier.probe_pitch(len(pack.cells), len(pack.probes))

    @cached_property
    def miniature(self) -> Pack:
        """The pack that the self-test steps."""
        groups = [
            Group(name=signal, signal=signal, channels=tuple(f"{signal}{i}" for i in range(size)))
            for signal, size in zip(self.signals, _MINIATURE_SIZES, strict=False)
        ]
        return Pack(groups=tuple(groups), device=self.pack.device)

    @property
    def miniature_kinds(self) -> list[Kind]:
        return kinds_of(self.miniature)

    def calibration_fields(self) -> list[Field]:
        return fields.calibration_fields(self.kinds[-1].weights.stop) + ledger.calibration_fields()

    def state_fields(self) -> list[Field]:
        return fields.state_fields(self.kinds[-1].weights.stop) + ledger.state_fields()

    @cached_property
    def state(self) -> Layout:
        groups = len(self.pack.groups)
        scratch = (
            Field("values", "int16", "pack", "To be ranked", length=self.most_channels),
            Field("remarks", "uint8", "pack", "On each signal in the last sample", length=2),
            Field(
                "is_owed", "uint8", "pack", "1 if step_group has yet to report it", length=groups
            ),
            Field("is_sweeping", "uint8", "pack", "1 if step_group took the last sample"),
        )
        return Layout(self.pack, (*self.state_fields(), DOUBT), scratch)

    def quantities(self) -> list[Quantity]:
        fitted, state = self.calibration, self.state
        fast, error, weight = state["fast"].range, state["error"].range, state["weights"].range
        opinion = Range(0, self.widest_span << rules.FINE_BITS) - fast
        surprise = opinion - state["level"].range
        strength = state["strengths"].range
        prediction = weight * strength * rules.MOST_PATTERNS
        usual = (state["sigma"].range >> rules.FINE_TO_ERROR) * rules.SIGMA_WEIGHT
        usual += state["spread"].range * rules.SPREAD_WEIGHT
        usual += Range(0, rules.LARGEST_ERROR)
        shift = (state["slow"].range - fitted["offset"].range) >> rules.FINE_BITS
        weighted = counts(rules.ERROR_BITS + rules.WEIGHT_BITS)
        return [
            Quantity("A channel's opinion of the level", "int32", FINE, opinion),
            Quantity(
                "Sum of the opinions, from the lowest",
                "int32",
                counts(rules.FINE_BITS - self.level_shift),
                ((opinion - opinion) >> self.level_shift) * self.most_channels,
            ),
            Quantity("Surprise", "int32", FINE, surprise),
            Quantity("Filtered reading, before its clamp", "int32", FINE, fast + surprise),
            Quantity("Prediction", "int32", weighted, prediction),
            Quantity(
                "Sum for a pattern's strength",
                "int32",
                ERROR,
                ((weight * error) >> rules.WEIGHT_BITS) * self.most_channels,
            ),
            Quantity(
                "Sum for two patterns' overlap",
                "int32",
                f"2^-{rules.WEIGHT_BITS}",
                ((weight * weight) >> rules.WEIGHT_BITS) * self.most_channels,
            ),
            Quantity("Sum of the baselines' shifts", "int32", "count", shift * self.most_channels),
            Quantity("Sum of the sigmas", "int32", FINE, state["sigma"].range * self.most_channels),
            Quantity("Sum of the errors", "int32", ERROR, error * self.most_channels),
            Quantity(
                "Limit", "int32", counts(rules.ERROR_BITS + 8), usual * fitted["margin"].range
            ),
            Quantity("Sum of the energies", "int32", f"({ERROR})²", state["energies"].range * 5),
            Quantity("Step of a weight", "int32", "2^-16", error * rules.LARGEST_GAIN),
            Quantity(
                "Ledger: a cell's distance from the pack",
                "int32",
                f"2^-{rules.FINE_BITS} of 25 uV",
                fast * self.steps_per_count,
            ),
            *ledger.quantities(fitted, state),
        ]

    def quantise(self, fits: TieredFit) -> dict[str, ArrayLike]:
        return {name: nearest(exact) for name, exact in device_numbers(self.pack, fits).items()}

    def resolution(self, fits: TieredFit, values: Values) -> list[tuple[str, str]]:
        exact = device_numbers(self.pack, fits)
        lost = np.abs(values["first_weights"] - exact["first_weights"]).max()
        largest = (rules.LARGEST_ERROR + 1) >> rules.ERROR_BITS
        return [
            ("Step of a filter", f"{2**-rules.FINE_BITS:.1e} count, dithered"),
            ("Error", f"{2**-rules.ERROR_BITS} count up to {largest:,} counts; clamped beyond"),
            ("Weight in a pattern", f"{lost / 2**rules.WEIGHT_BITS:.1e}"),
        ]
