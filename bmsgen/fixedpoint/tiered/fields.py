"""The stored numbers of the tiered method."""

from bmsgen.detectors.results import Tier
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.states import State
from bmsgen.detectors.tiered.step import JOBS
from bmsgen.fixedpoint.layout import Field, Scope
from bmsgen.fixedpoint.ranges import CType, counts

FINE, ERROR = counts(rules.FINE_BITS), counts(rules.ERROR_BITS)
_LEVELS = (0, rules.LARGEST_FINE)
_SIZES = (0, rules.LARGEST_ERROR)
_LIMITS = (1, rules.LARGEST_ERROR)
_GROSS_LIMITS = (1 << 12, 1 << 22)
_ENERGIES = (0, rules.LARGEST_ENERGY)


def _within(limit: int) -> tuple[int, int]:
    return -limit, limit


def _field(
    name: str, per: Scope, limits: tuple[int, int], meaning: str, length: int | None = None
) -> Field:
    """Of the smallest type that holds the limits. A number of 32 bits is always signed."""
    low, high = limits
    type: CType = "int32"
    if low >= 0 and high <= 0xFFFF:
        type = "uint8" if high <= 0xFF else "uint16"
    elif low < 0 and high <= 0x7FFF:
        type = "int8" if high <= 0x7F else "int16"
    return Field(name, type, per, meaning, limits, length)


def calibration_fields(weights: int) -> list[Field]:
    def of_signal(name: str, limits: tuple[int, int], meaning: str) -> Field:
        return _field(name, "signal", limits, meaning)

    return [
        of_signal("gross", _GROSS_LIMITS, f"A jump that is an alarm, in {FINE}"),
        of_signal("far_limit", _GROSS_LIMITS, f"A distance that is an alarm, in {FINE}"),
        of_signal("hot", _LEVELS, f"The highest level of a sound pack, in {FINE}"),
        of_signal("low_knee", _LEVELS, f"Below this level, limits widen, in {FINE}"),
        of_signal("high_knee", _LEVELS, "And above this one"),
        of_signal("least_limit", _LIMITS, f"Of the change tier, in {ERROR}"),
        of_signal("faint", _LIMITS, f"The same for a channel that drifts alone, in {ERROR}"),
        of_signal("alarm", _LIMITS, f"The deviation that makes a warning an alarm, in {ERROR}"),
        of_signal("start_allowance", _SIZES, f"Added to the limits at the start, in {ERROR}"),
        of_signal("warmth", _SIZES, f"Added to them during and after balancing, in {ERROR}"),
        of_signal("margin", (256, rules.LARGEST_MARGIN), "Scales the limits, out of 256"),
        of_signal("least_range", (1, rules.LARGEST_FINE), f"Of a sample's surprises, in {FINE}"),
        of_signal("least_energy", (1, 1 << 22), "A weaker pattern is learned more slowly"),
        of_signal("pace_shift", (0, 20), "From the level to the paces in which its travel counts"),
        of_signal("stuck_paces", (1, 63), "A reading should change within so many"),
        of_signal("hold_mask", (0, 15), "Rounds less one in which a held reading is renewed"),
        of_signal("first_level", _LEVELS, f"The pack's mean level, in {FINE}"),
        of_signal("first_range", (1, rules.LARGEST_FINE), "The first usual_range"),
        of_signal("first_age", (0, rules.OLDEST_TICKS), "Ticks of learning that training is worth"),
        _field("first_energies", "signal", _ENERGIES, "The first energies", rules.MOST_PATTERNS),
        _field("offset", "channel", _within(rules.LARGEST_FINE), f"From the pack, in {FINE}"),
        _field("first_sigma", "channel", (0, rules.LARGEST_SIGMA), "The first sigma"),
        _field(
            "first_weights", "pack", _within(rules.LARGEST_WEIGHT), "The first weights", weights
        ),
        _field("stuck_mA", "pack", (0, 2 * rules.LARGEST_FINE), "A change that must move a cell"),
        _field("longest_step_ms", "pack", (1, rules.LONGEST_STEP_MS), "What a gap counts for"),
        _field(
            "current_shift", "pack", (0, 24), "From mA to the strength of the current's pattern"
        ),
        _field("any_pack", "pack", (0, 1), "1 if a saved state outlives this calibration"),
        _field(
            "wire_drop",
            "pack",
            _within(1 << 20),
            f"What a bled cell's wire loses, in {FINE}",
        ),
        _field("knows_wires", "pack", (0, 2), "That is not known, known roughly, or known exactly"),
        _field("start_ticks", "pack", (0, 255), "For so long, channels are excused at the start"),
    ]


def state_fields(weights: int) -> list[Field]:
    fine, error = _within(rules.LARGEST_FINE), _within(rules.LARGEST_ERROR)
    current, steps_ms = (
        _within(rules.LARGEST_STRENGTH << rules.FINE_BITS),
        (0, rules.LONGEST_STEP_MS),
    )
    strengths, patterns = _within(rules.LARGEST_STRENGTH), rules.MOST_PATTERNS
    longest_lesson = rules.MOST_TICKS + rules.LESSON_TICKS - 1
    round_ms = (0, ((rules.MOST_TICKS + 1) << rules.TICK_BITS) - 1)
    return [
        _field("fast", "channel", fine, f"The reading less the pack's level, filtered, in {FINE}"),
        _field("slow", "channel", fine, f"Its baseline, in {FINE}"),
        _field("error", "channel", error, f"What no pattern explains between them, in {ERROR}"),
        _field("drift", "channel", error, f"The errors that the baseline took up, in {ERROR}"),
        _field("sigma", "channel", (0, rules.LARGEST_SIGMA), f"The usual error, in {FINE}"),
        _field("peak", "channel", _SIZES, "If named, its recent size; if excused, its allowance"),
        _field("last", "channel", (0, rules.NEVER_READ), "The latest valid reading, as a level"),
        _field("state", "channel", (0, max(State)), "In the state machine"),
        _field("timer", "channel", (0, 255), "Ticks until the state expires; 1 after a jolt"),
        _field("jump", "channel", _within(rules.LONGEST_JUMP), "Its side and length, in 128 ms"),
        _field(
            "mark",
            "channel",
            (0, rules.FRESH_MARK),
            "The pack's pace when the reading last changed",
        ),
        _field("weights", "pack", _within(rules.LARGEST_WEIGHT), "Of each pattern", weights),
        _field("level", "signal", _LEVELS, f"Where the pack is, in {FINE}"),
        _field("level_fast", "signal", _LEVELS, "The level, filtered as the channels are"),
        _field("level_slow", "signal", _LEVELS, "Its baseline"),
        _field("usual_range", "signal", (1, rules.LARGEST_FINE), "Of a sample's surprises"),
        _field("spread", "signal", _SIZES, f"Of the errors in this round, in {ERROR}"),
        _field("outlying", "signal", _SIZES, "A larger error stands out from them"),
        _field("origin", "signal", error, "The mean shift of the baselines since training"),
        _field("knee", "signal", (0, 1 << 24), f"How far past one the pack was lately, in {FINE}"),
        _field("mean_sigma", "signal", _SIZES, f"Over the channels, in {ERROR}"),
        _field("strengths", "signal", strengths, "Of each pattern in this round", patterns),
        _field("energies", "signal", _ENERGIES, "Their usual squares", patterns),
        _field("age", "signal", (0, rules.OLDEST_TICKS), "Ticks of learning"),
        _field("pair", "signal", (0, 15), "The two patterns to be straightened next"),
        _field("has_peers", "signal", (0, 1), "1 if enough channels are fit to compare with"),
        _field("score", "group", _SIZES, "The largest error against the usual limit"),
        _field("tiers", "group", (0, int(~Tier(0))), "The slow tiers that judge the group"),
        _field("turn", "group", (0, 255), "The last second channel"),
        _field("current_fast", "pack", current, "The current, filtered as the cells are"),
        _field("current_slow", "pack", current, "Its baseline"),
        _field("current_unit", "pack", (0, 24), "The current_shift that the weights are for"),
        _field("still_mA", "pack", fine, "The current when a cell's reading last changed"),
        _field("current_mA", "pack", fine, "In the last sample"),
        _field("running_ms", "pack", steps_ms, "Since the start, until the filters have settled"),
        _field("last_range", "pack", _LEVELS, "Of the cells' surprises in the last sample"),
        _field("steady_ms", "pack", (0, rules.STEADY_MS), "How long that has held"),
        _field("round_ms", "pack", round_ms, "Time that no round has counted yet"),
        _field("ticks", "pack", (0, rules.MOST_TICKS), "The length of this round"),
        _field("untaught", "pack", (0, rules.LESSON_TICKS - 1), "Ticks not yet learned from"),
        _field("lesson", "pack", (0, longest_lesson), "Ticks that this round learns from"),
        _field("job", "pack", (0, len(JOBS) - 1), "The next job of the round"),
        _field("dither", "pack", (0, 0xFFFF), "For rounding on this sample"),
        _field("round_dither", "pack", (0, 0xFFFF), "For rounding in this round"),
        _field("timeless", "pack", (0, rules.TIMELESS_SAMPLES), "Samples without elapsed time"),
        _field("fresh", "pack", (0, rules.FRESH_TICKS), "Ticks for which an alarm is fresh"),
        _field("warm", "pack", (0, rules.WARM_TICKS), "Ticks for which balancing warms the probes"),
        _field("heat", "pack", (0, 1 << 17), "The hottest probe in trouble, as a level plus one"),
        _field("heat_ms", "pack", steps_ms, "Since that was noted"),
        _field(
            "rise_ms", "pack", (0, rules.RISE_CONFIRMED_MS + 1), "How long it has risen quickly"
        ),
    ]
