"""The stored numbers of a calibration and of a state, by stage."""

from collections.abc import Iterator

from bmsgen.detectors.results import Cause, Tier
from bmsgen.detectors.sensors import LOST_AFTER_MS
from bmsgen.fixedpoint.layout import Field, Scope
from bmsgen.fixedpoint.ranges import CType
from bmsgen.methods.tiered.constants import DRAINED, OFFSET, TUNED
from bmsgen.methods.tiered.scale import LARGEST, ONE
from bmsgen.methods.tiered.shape import MOST_COMPONENTS, SEGMENTS

Limits = tuple[int, int]
Row = tuple[str, Limits, str] | tuple[str, Limits, str, int]

RUNAWAY = 4  # A status graver than an alarm, which results give as an alarm.
UNLEARNED = -128
VALID, INVALID, NOT_FITTED = 0, 1, 2
NO_TURN = 33
ABSENT = LARGEST + 1  # In a round's work, a channel that has no say.
LARGEST_SUM = 0x7FFE0000
TALLIES = 6

_SIGNED, _SIZE, _FLAG = (-LARGEST, LARGEST), (0, LARGEST), (0, 1)
_U8, _U16, _I8, _I16 = (0, 0xFF), (0, 0xFFFF), (-0x80, 0x7F), (-0x7FFF, 0x7FFF)
_WHOLE, _CURRENT = (0, 2**32 - 1), (-(2**31) + 1, 2**31 - 1)
_INVALID, _CHART = (-LOST_AFTER_MS, LOST_AFTER_MS), (0, 2 * TUNED.NAMED_AFTER_s)
_STATUS, _CAUSE = (0, RUNAWAY), (0, max(Cause))
_FIGURES, _TRIANGLE = 5, 15


def _type_for(limits: Limits) -> CType:
    low, high = limits
    if low >= 0:
        return "uint8" if high < 2**8 else "uint16" if high < 2**16 else _word(high)
    return "int8" if high < 2**7 else "int16" if high < 2**15 else "int32"


def _word(high: int) -> CType:
    return "int32" if high < 2**31 else "uint32"


def _of(stage: str, per: Scope, *rows: Row) -> Iterator[Field]:
    for name, limits, meaning, *length in rows:
        yield Field(f"{stage}.{name}", _type_for(limits), per, meaning, limits, *length)


CALIBRATION = (
    *_of(
        "input",
        "pack",
        ("period_ms", (1, LARGEST), "What the first sample after a gap counts for"),
        ("longest_step_ms", (1, LARGEST), "A longer step is a gap"),
        ("largest_mA", (0, 2**31 - 1), "No cell could carry more"),
        ("load_per_mA", _SIZE, "To 2^-9 of training's RMS current; 0 if there was none"),
        ("drop_per_load", _SIZE, "The cells' quick answer to the RMS current"),
        ("least_step", _SIZE, "A smaller step of the level is not compared with the current"),
        ("most_doubt", _U8, "Of the current. A quarter of it distrusts, and half refutes"),
    ),
    *_of(
        "input",
        "signal",
        ("margin", (ONE // 8, 32 * ONE), "Scales the limits of the slow stages"),
        ("usual_level", _SIZE, "The mean in training"),
        ("low_knee", _SIZE, "Below this level, limits widen"),
        ("high_knee", _SIZE, "And above this one"),
        ("move", _SIZE, "A reading should change when the pack moves so far"),
        ("start", _SIZE, "The allowance at power-on, and after a reading was lost"),
        ("balancing", _SIZE, "That near the balancer"),
    ),
    *_of("input", "channel", ("offset", _SIGNED, "From the level, in training")),
    *_of("guard", "pack", ("held_ms", _SIZE, "Twice the time for which readings are held")),
    *_of(
        "guard",
        "signal",
        ("jump", _SIZE, "A sudden move that is an alarm"),
        ("far", _SIZE, "A distance that is an alarm"),
        ("quiet", _SIZE, "No reading can be far while all are so close together"),
        ("hot", _SIZE, "The highest level of a sound pack"),
    ),
    *_of(
        "change",
        "signal",
        ("floor", _SIZE, "The least limit"),
        ("alarm", _SIZE, "The error beyond twice the limit that is an alarm"),
        ("module", _SIZE, "How far a whole module may move"),
    ),
    *_of(
        "change",
        "channel",
        ("first_sigma", _SIZE, "The mean error in training"),
        ("per_level", _SIGNED, "Its share of a move of the level"),
        ("per_load", _SIGNED, "Its move at the RMS current"),
        ("weights", _I16, "In each principal component, in 2^-14", MOST_COMPONENTS),
    ),
    *_of(
        "ledger",
        "pack",
        ("percent_per_load_h", _SIZE, "At the RMS current; 0 turns the ledger off"),
        ("top", _SIZE, "Where the curve ends, in percent"),
        ("instant_drop", _SIZE, "At the RMS current"),
        ("slow_drop", _SIZE, "What a quarter of an hour adds to that"),
        ("hysteresis", _SIZE, "Half of it"),
        ("bleed", _SIGNED, "What a flagged cell loses in an hour"),
        ("feed", _SIGNED, "The same for one that lacks charge"),
        ("least_noise", _SIZE, "Of a cell's reading"),
        ("leaking_below", _SIGNED, "A cell with more charge has no leak"),
        ("is_any_pack", _FLAG, "1 if each device learns its cells' usual resistances"),
        ("cell_uOhm", _SIZE, "The median cell in training, at 25 degC"),
        ("least", _SIZE, "Of each figure: the least that matters", _FIGURES),
        ("size_units", _SIZE, "From each figure to a result's size, in 2^-6", _FIGURES),
        ("reading_units", _SIGNED, "And to what read_ledger gives", OFFSET),
        ("knot_charges", _SIZE, "Where each segment of the curve begins", SEGMENTS),
        ("knot_levels", _SIZE, "Its level there", SEGMENTS),
        ("slopes", _SIZE, "Its rise in a percent", SEGMENTS),
    ),
    *_of("ledger", "cell", ("trained_resistance", (-127, 127), "Above the median cell's, in 2^-5")),
    *_of(
        "usage",
        "pack",
        ("amperes_per_load", _SIZE, "Training's RMS current"),
        ("span_mAh", _SIZE, "What a full cycle delivers; 0 if that is not known"),
        ("overcharged", _SIZE, "A higher cell is harmed"),
        ("deep", _SIZE, "And a lower one"),
        ("harmful_heat", _SIZE, "And one that is warmer"),
        ("freezing", _SIZE, "And one that is charged while colder"),
    ),
)

STATE = (
    *_of(
        "input",
        "pack",
        ("calibration_id", _WHOLE, "Of the last step"),
        ("clock_high", _SIZE, "The time since init, in 2^16 ms"),
        ("clock_low_ms", _U16, "The rest of it"),
        ("timeless", _U8, "Samples without elapsed time"),
        ("gap_h", _SIZE, "Unlogged time before this round"),
        ("round_ms", _SIZE, "The length of this round so far"),
        ("samples", _U16, "In this round"),
        ("current_mA", _CURRENT, "The last that was believed"),
        ("current_invalid_ms", _INVALID, "Recent time without a current; negative while lost"),
        ("load_sum", (-LARGEST_SUM, LARGEST_SUM), "Over this round"),
        ("round_load", _SIGNED, "The last round's current over training's RMS"),
        ("warming", _SIGNED, "Its square, filtered"),
        ("level_step", _SIGNED, "Of the cells, into the last round"),
        ("drop_step", _SIGNED, "What the current says that it should have been"),
        ("steady_rounds", (0, 2), "Since the last gap"),
        ("current_doubt", _U8, "Steps that the level did not answer"),
        ("is_current_refuted", _FLAG, "1 from too many of them until there are none"),
    ),
    *_of(
        "input",
        "signal",
        ("sample_level", _SIZE, "When the guard last looked"),
        ("round_level", _SIGNED, "The median in the last round"),
        ("lowest", _SIGNED, "Likewise"),
        ("highest", _SIGNED, "Likewise"),
        ("reach", _SIZE, "From the lowest residual to the highest"),
        ("scatter", _SIZE, "How far sound channels are from their trained places"),
        ("knee", _SIZE, "The pack's depth in a knee, which fades once it has left"),
        ("level", _SIGNED, "The median, filtered"),
        ("load", _SIGNED, "The current or its square, filtered alike"),
        ("drop", _SIGNED, "What that takes off the level"),
        ("mark", _SIGNED, "Where the pack last moved to"),
    ),
    *_of(
        "input",
        "channel",
        ("sum", (0, LARGEST_SUM), "Of the readings in this round"),
        ("residual", _SIGNED, "The reading less the level, filtered"),
        ("last", _U16, "The latest reading that was valid, or that the guard heeded"),
        ("recent", _U16, "The mean in the last round"),
        ("invalid_ms", _INVALID, "Recent invalid time; negative while the channel is lost"),
        ("bled", _U16, "Samples of this round that were flagged as balancing"),
        ("allowance", _U16, "How far it may be off without a fault, in 2^-4 count"),
        ("still", (0, TUNED.FROZEN_MOVES), "0 if it has just changed; else 1 and the moves missed"),
        ("presence", (0, NOT_FITTED + INVALID), "0 if valid; else 1, and 2 more if not fitted"),
    ),
    *_of(
        "round",
        "pack",
        ("logged_h", _SIZE, "The length of the last round that was closed"),
        ("gap_h", _SIZE, "Unlogged time before it"),
        ("last_load", _SIGNED, "In the round before it"),
        ("last_step_ms", _SIZE, "What the last sample counted for"),
        ("turn", (0, NO_TURN), "The next part of its work"),
    ),
    *_of("round", "channel", ("work", (-LARGEST, ABSENT), "What one turn hands to the next")),
    *_of(
        "guard",
        "pack",
        ("hottest", _SIGNED, "Of the probes over a limit; negative if there is none"),
        ("unchanged_ms", _SIZE, "Since that changed"),
        ("rise_ms", _SIZE, "For how long it has risen quickly"),
        ("are_both_troubled", _FLAG, "1 if both cells and probes have a sign of trouble"),
        ("is_busy", _FLAG, "1 if a timer runs or a channel is named"),
    ),
    *_of(
        "guard",
        "channel",
        ("timer", _U16, "The share of its time to confirm that it has been over a limit"),
        ("alert", _STATUS, "Its status; 4 is a latched runaway"),
    ),
    *_of(
        "change",
        "signal",
        ("strengths", _SIGNED, "Of each principal component", MOST_COMPONENTS),
        ("clip", _SIZE, "The floor and the errors' scatter"),
        ("common", _SIZE, "The part of the limit that is the same for all channels"),
    ),
    *_of(
        "change",
        "group",
        ("score", _U16, "The largest error over its limit"),
        ("tier", (0, int(Tier.CHANGE)), "Its bit, if the limits are narrow enough to judge by"),
    ),
    *_of(
        "change",
        "channel",
        ("baseline", _SIGNED, "The usual residual"),
        ("sigma", _SIZE, "The mean error"),
        ("error", _I16, "In the last round, in counts"),
        ("chart_s", _CHART, "The CUSUM"),
        ("status", (0, RUNAWAY - 1), "What this stage says"),
    ),
    *_of(
        "ledger",
        "pack",
        ("pack_figures", _SIGNED, "The median cell's charge, bias and capacity", _FIGURES),
        ("pack_covariance", _SIGNED, "Of those", _TRIANGLE),
        ("peer_figures", _SIZE, "How large each figure is among the cells", _FIGURES),
        ("logged_h", _SIZE, "Since the ledger's last round"),
        ("unseen_h", _SIZE, "Likewise, without a sample or a trusted current"),
        ("moved", _SIGNED, "The charge counted since then, in percent"),
        ("blind_h", _SIZE, "Logged time since the cells were last measured"),
        ("last_load", _SIGNED, "In the ledger's last round"),
        ("slow_load", _SIGNED, "The load of the last quarter of an hour"),
        ("branch", _SIGNED, "Of the hysteresis, from -1 after discharge to 1 after charge"),
        ("factor", _SIZE, "The median cell's resistance over that in training"),
        ("warm_factor", _SIGNED, "Its mean, taken to training's temperature"),
        ("factor_spread", _SIGNED, "The mean distance from that"),
        ("drop", _SIGNED, "In that resistance"),
        ("misfit", _SIGNED, "The level less what the filter predicts"),
        ("rested", _SIGNED, "The curve's level where the pack is"),
        ("middle", _SIGNED, "The median of the cells' errors"),
        ("peers_noise", _SIGNED, "What their scatter adds to the noise"),
        ("next_figure", (0, OFFSET), "To be centred on the median cell"),
    ),
    *_of(
        "ledger",
        "cell",
        ("figures", _SIGNED, "Charge, leak, capacity, resistance and offset", _FIGURES),
        ("covariance", _SIGNED, "Of those: the variances, and then the rest", _TRIANGLE),
        ("usual_resistance", _I8, "Above the median cell's, in 2^-5; -128 until it is learned"),
        ("surprise", _I8, "The recent errors, in 2^-4 deviations"),
        ("chart_s", _CHART, "The CUSUM"),
        ("verdict", (0, DRAINED), "The figure that it is named for; 5 for the charge, or 0"),
    ),
    *_of("events", "pack", ("has_findings", _FLAG, "1 if any channel is named or lost")),
    *_of("events", "group", ("turn", _U8, "The last second channel")),
    *_of(
        "events",
        "channel",
        ("acknowledged", _I16, "The size of a warning that is hidden, or 0"),
        ("acknowledged_cause", _CAUSE, "Its cause"),
        ("status", _STATUS, "The gravest that any stage gives"),
    ),
    *_of(
        "record",
        "entry",
        ("start_s", _WHOLE, "Since init"),
        ("end_s", _WHOLE, "When it was last seen"),
        ("start_mA", _CURRENT, "The current at its start"),
        ("start_cells", _U16, "The cells' level then"),
        ("start_probes", _U16, "The probes' level then"),
        ("channel", _U16, "Cells, then probes"),
        ("peak", _I16, "The largest deviation"),
        ("gravest", _STATUS, "Its status; 0 if the entry is empty"),
        ("last_cause", _CAUSE, "The last that was known"),
        ("is_open", _FLAG, "1 while it goes on"),
    ),
    *_of(
        "usage",
        "pack",
        ("wholes", _SIZE, "Ah, Wh of one cell, and hours in four kinds of harm", TALLIES),
        ("parts", _U16, "Their fractions", TALLIES),
    ),
)
