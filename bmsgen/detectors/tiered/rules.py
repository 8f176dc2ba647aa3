"""The tiered method's fixed rules and units. docs/methods.md gives the reasons."""

from bmsgen.pack.description import Signal

# Readings are in counts. Levels and filters are "fine", in 2^-8 count; errors are in 2^-4 count.
FINE_BITS = 8
ERROR_BITS = 4
FINE_TO_ERROR = FINE_BITS - ERROR_BITS
LARGEST_FINE = (1 << 24) - 1
LARGEST_ERROR = (1 << 15) - 1
LARGEST_SIGMA = 0xFFFF
NEVER_READ = 0xFFFF

# The low-pass filter's gain, out of 2^16, is the time step over 2^bits ms.
FILTER_BITS: dict[Signal, int] = {"voltage": 17, "temperature": 15}
LARGEST_GAIN = 1 << 15
LONGEST_STEP_MS = 1 << 17
DITHER_STEP = 40503  # 2^16 over the golden ratio, which spreads the rounding evenly.
LEAST_WEIGHT = 32  # Out of 256, of a sample whose cells disagree.
RANGE_BITS = 20  # The usual range follows over 2^20 ms.
STEADY_MS = 30_000  # A range that holds for so long, and for three samples, is no skew.
TIMELESS_SAMPLES = 250  # So many in a row without elapsed time are a stopped clock.

# The gross tier times a jump in 128 ms. It stands after 0.9 s, and never on its first sample.
JUMP_BITS = 7
JUMP_CONFIRMED = 8
LONGEST_JUMP = 127
LONE_LEAVERS = 2  # More channels than this that leave the range together are a lost monitor.
FRESH_MARK = 0x80  # In place of a pace: the reading has changed in this round.
STALE_MOVES = 6  # So often the pack must move again before a stale reading is frozen.
WIRES_ROUGH, WIRES_EXACT = 1, 2  # How well the drop in a bled cell's sense wires is known.
RISE_CONFIRMED_MS = 3000
LONGEST_RISE_STEP_MS = 2000
RISE_WINDOW_MS = 1000

# Slow work comes in rounds, and its timers count ticks of 8.192 s.
TICK_BITS = 13
MOST_TICKS = 31
LESSON_TICKS = 4  # At short periods, the learning waits until so many have passed.
FRESH_TICKS = 8  # For so long, an alarm is a second sign for a channel that leaves the range.
HOLD_TICKS = 20
EXCUSED_TICKS = 128
RELEARN_TICKS = 192
WARM_TICKS = 2048
YOUNG_TICKS = 128  # At this age, what has been learned counts half.
COMMISSIONED_TICKS = 1 << 13  # 19 logged hours: a cycle or two.
LEAST_SWING = 1 << 12  # Out of 2^16, of a channel's distance from its trained place.
OLDEST_TICKS = 0xFFFF

# Each of these follows its input over 2^bits ticks.
KNEE_BITS = 7
BASELINE_BITS = 9
PEAK_BITS = 9
SIGMA_BITS = 11
PATTERN_BITS = 12
DRIFT_BITS = 13
LARGEST_LEARNING_GAIN = 1 << 14
LEAST_BRAKE = 1 << 12  # No pattern turns more than four times as fast as its time constant says.

# A prediction is the sum of weight * strength / 2^11, over the known patterns and the learned.
WEIGHT_BITS = 11
LARGEST_WEIGHT = (1 << 14) - 1
LARGEST_STRENGTH = (1 << 14) - 1
LARGEST_ENERGY = 1 << 28
PLAUSIBLE_BITS = 5  # A strength is believed whole up to 2^5 times its usual square.
MOST_PATTERNS = 6
KNOWN_PATTERNS: dict[Signal, int] = {"voltage": 2, "temperature": 1}  # The level; the current.
_MOST_LEARNED_PATTERNS: dict[Signal, int] = {"voltage": 4, "temperature": 3}
_CHANNELS_PER_PATTERN = 8

# The change tier's limit is this many of the channel's own sigma and of the pack's spread.
SIGMA_WEIGHT = 4
MOST_SIGMAS = 2  # Of the mean one: the most that a channel's own sigma counts for.
SPREAD_WEIGHT = 6
SPREAD_CLIP = 3
LARGEST_MARGIN = 2047  # Out of 256.
SURE_LIMITS = 3  # An error of so many limits needs no second round.
FEWEST_PEERS = 3
LOW_KNEE_WEIGHT = 4
HIGH_KNEE_WEIGHT = 2
KNEE_FARS = 4  # A knee widens a limit by at most so many of the gross tier's far limit.


def learned_patterns(signal: Signal, channels: int) -> int:
    """Few channels leave no room for patterns: a fault would pass for one."""
    return min(_MOST_LEARNED_PATTERNS[signal], channels // _CHANNELS_PER_PATTERN)


def level_shift(channels: int) -> int:
    """The bits that fine values shed, so that their sum over a signal fits."""
    return max(2, channels.bit_length() - 4)
