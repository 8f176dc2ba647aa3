"""The stored numbers of the ledger, and its range proof."""

from bmsgen.detectors.tiered.ledger import rules
from bmsgen.detectors.tiered.ledger.fit import LARGEST_UNIT
from bmsgen.detectors.tiered.ledger.rota import CHORES
from bmsgen.detectors.tiered.ledger.rules import Figure, Stage, Verdict
from bmsgen.fixedpoint.layout import Field, Layout
from bmsgen.fixedpoint.ranges import Quantity
from bmsgen.fixedpoint.tiered.fields import _field, _within

_SIGNED, _SIZES = _within(rules.LARGEST), (0, rules.LARGEST)
_LOADS, _UNITS = _within(rules.LARGEST_LOAD), (0, LARGEST_UNIT)
_STEPS, _RATE, _FACTOR = "25 uV", "2^-15 part a beat", "out of 2^12"


def _of_pack(name: str, limits: tuple[int, int], meaning: str, length: int | None = None) -> Field:
    return _field(name, "ledger", limits, meaning, length)


def _of_cell(name: str, limits: tuple[int, int], meaning: str, length: int | None = None) -> Field:
    return _field(name, "cell", limits, meaning, length)


def calibration_fields() -> list[Field]:
    parts, knots = (0, rules.SPAN), rules.SEGMENTS
    return [
        _of_pack("top", parts, "Where the curve ends, in parts"),
        _of_pack("pivot", parts, "Where a cell's charge is reckoned"),
        _of_pack("unit_mAh", _UNITS, "2^15 parts"),
        _of_pack("unit_uA", _UNITS, "A part a beat"),
        _of_pack("unit_uOhm", _UNITS, "Eight times a cell's resistance at 25 degC"),
        _of_pack("link_uOhm", _UNITS, "A link of 2^15"),
        _of_pack(
            "far_deficit", _SIZES, "A cell that lacks more parts when the pack is full is far"
        ),
        _of_pack("steep", _SIZES, "From this slope on, the curve is a knee"),
        _of_pack("parts_per_strength", _SIZES, f"A beat, {_FACTOR}; 0 turns the ledger off"),
        _of_pack("instant_ohms", _SIZES, f"In {_STEPS} for each strength of current, {_FACTOR}"),
        _of_pack("slow_ohms", _SIZES, "The same, of the current of the last quarter hour"),
        _of_pack("hysteresis", (0, 4095), f"Half of it, in {_STEPS}"),
        _of_pack("bleed", _SIGNED, "What a flagged cell loses, in 2^-7 part a beat"),
        _of_pack("feed", _SIGNED, "The same for one that reads low"),
        _of_pack("least_gate", _SIZES, f"The least jump that is a sensor's, in {_STEPS}"),
        _of_pack("least_slack", _SIZES, "The parts that a sound cell may seem to lose"),
        _of_pack("allowance", _SIZES, f"The loss that is no leak, in {_RATE}"),
        _of_pack("least_deficit", _SIGNED, "The parts that a leaking cell must lack"),
        _of_pack("largest_base", _SIZES, f"Of sound self-discharge, in {_RATE}"),
        _of_pack("resistance_limit", _SIZES, f"Above a cell's usual resistance, {_FACTOR}"),
        _of_pack("capacity_limit", _SIZES, "Out of 2^16"),
        _of_pack("first_life", (0, rules.GROWN_AGE), "The beats that training is worth"),
        _of_pack("knot_charges", parts, "Where each segment of the curve begins", knots),
        _of_pack("knot_levels", (0, rules.LARGEST_LEVEL), f"Its level there, in {_STEPS}", knots),
        _of_pack("slopes", _SIZES, f"In {_STEPS} a part, out of 2^{rules.SLOPE_BITS}", knots),
        _of_pack("inverses", _SIZES, f"Of the slopes, out of 2^{rules.INVERSE_BITS}", knots),
        _of_cell("first_figures", _SIGNED, "The first figures", len(Figure)),
        _of_cell("link", _SIGNED, "In its sense span, in the unit of instant_ohms"),
        _of_cell("most_resistance", (0, 127), "The highest usual_resistance"),
    ]


def state_fields() -> list[Field]:
    figures = "Charge, capacity, offset, hysteresis, resistance and leak"
    return [
        _of_cell("figures", _SIGNED, figures, len(Figure)),
        _of_cell("residual", _SIGNED, f"What the figures do not explain, in {_STEPS}"),
        _of_cell("step", _SIGNED, "The part of that which came as a jump"),
        _of_cell("loss", _SIGNED, "Unexplained, in parts"),
        _of_cell("window", _SIGNED, "The beats that the stage has lasted, or that the loss took"),
        _of_cell("usual_resistance", _within(127), "Out of 2^7"),
        _of_cell("segment", (0, rules.BLED), "Of the curve; beyond the last if it is not read"),
        _of_cell("stage", (0, max(Stage)), "In accounting for its changes"),
        _of_cell("verdict", (0, max(Verdict)), "The ledger's"),
        _of_pack("moved", _within(rules.LARGEST_MOVED), "The current's strength times 128 ms"),
        _of_pack("logged_ms", (0, 2 * rules.BEAT_MS), "Time that no round has counted yet"),
        _of_pack("gap", (0, rules.LONGEST_GAP), "Unlogged time likewise, in 1,024 ms"),
        _of_pack("position", rules.POSITIONS, "Of the pack on the curve, in parts"),
        _of_pack("ocv", _within(rules.LARGEST_LEVEL), f"The curve's level there, in {_STEPS}"),
        _of_pack("slow_strength", _within(16 * rules.LARGEST_LOAD), "Filtered, out of 16"),
        _of_pack("gains", _within(rules.LARGEST_GAIN), "Of the Kalman filter, out of 2^15", 4),
        _of_pack("covariance", _within(rules.LARGEST_COVARIANCE), "Likewise, out of 2^28", 16),
        _of_pack("slope", _SIZES, "Of the curve, where the pack is"),
        _of_pack("centre", _SIGNED, f"The median cell less the pack's level, in {_STEPS}"),
        _of_pack("misfit", _SIGNED, "The median cell less what the curve predicts"),
        _of_pack("bias", _SIGNED, "Of the current sensor, in 2^-11 part a beat"),
        _of_pack("factor", rules.FACTORS, f"The cells' resistance against training, {_FACTOR}"),
        _of_pack("strength", _LOADS, "Of the current in the last round"),
        _of_pack("branch", _LOADS, "Of the hysteresis, from discharged to charged"),
        _of_pack("lag", _LOADS, f"The drop in the slow resistance, in {_STEPS}"),
        _of_pack("polarisation", _within(8191), "The hysteresis less that drop"),
        _of_pack("load", _LOADS, "The drop in both resistances"),
        _of_pack("travel", (0, rules.LARGEST_LOAD), "How far the curve's level moved"),
        _of_pack("noise", _SIZES, "Of a cell's residual; 0 if this round tells nothing"),
        _of_pack("gate", _SIZES, "What a jump must exceed, beyond least_gate"),
        _of_pack("pull", _SIZES, "The gain for a far cell"),
        _of_pack("resistance_variance", (0, rules.RESISTANCE_VARIANCES[2]), "Out of 2^20"),
        _of_pack("beats", _SIZES, "The length of this round, with its gap"),
        _of_pack("unseen", _SIZES, "Beats whose losses have not shown yet"),
        _of_pack("seen", _SIZES, "Beats whose losses showed in this round"),
        _of_pack("life", (0, rules.GROWN_AGE), "Beats since commissioning began"),
        _of_pack("rounding", _SIZES, "This round's dither"),
        _of_pack("chore", (0, len(CHORES) - 1), "The next one of the round"),
        _of_pack("rounds", (0, 63), "Their count, which wraps"),
        _of_pack("warm_rounds", (0, rules.WARM_ROUNDS + 1), "With the charge known, plus one"),
        _of_pack("resistance_rounds", (0, rules.RESISTANCE_ROUNDS), "With the resistance known"),
        _of_pack("is_used", (0, 1), "1 if most cells are read in this round"),
        _of_pack("is_crowded", (0, 1), "1 if too many cells have a step for it to be theirs"),
    ]


def quantities(fitted: Layout, state: Layout) -> list[Quantity]:
    figure = state["figures"].range
    drops = figure * state["load"].range + fitted["link"].range * state["strength"].range
    lost = figure * state["beats"].range + fitted["bleed"].range * 256
    spread = (state["covariance"].range * figure >> 15) * len(rules.PRIORS)
    return [
        Quantity("Ledger: a cell's drops", "int32", f"2^-12 of {_STEPS}", drops),
        Quantity("Ledger: a cell's known losses", "int32", "2^-15 part", lost),
        Quantity("Ledger: covariance times effects", "int32", "2^-24", spread),
    ]
