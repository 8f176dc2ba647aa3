"""The ledger's units and fixed rules. docs/ledger.md gives the reasons."""

from enum import IntEnum

# Time is in beats of 131 s. Voltage is in steps of 25 µV. Charge is in parts, of which the curve's
# span has 2^16. A rate is in 2^-15 part a beat.
BEAT_BITS = 17
BEAT_MS = 1 << BEAT_BITS
DAY = round(86_400_000 / BEAT_MS)
MV = 40
SPAN = 1 << 16
PERCENT = round(SPAN / 100)
LARGEST = (1 << 15) - 1
LARGEST_LOAD = (1 << 14) - 1
LARGEST_LEVEL = 1 << 22
LARGEST_MOVED = 1 << 26
LONGEST_GAP = (LARGEST - 1) << 7  # In 1.024 s.

SEGMENTS = 32
SLOPE_BITS = 10
INVERSE_BITS = 9
POSITIONS = (-SPAN, SPAN + SPAN // 4)
OVERSHOOT = 3 * PERCENT  # The pack is still read so far above the curve's top.

# Resistances are factors, out of 2^12. A cell's usual one is kept 2^5 times as coarsely.
FACTOR_BITS = 12
FACTORS = (1 << 10, 1 << 14)
USUAL_BITS = 5
LARGEST_FACTOR_STEP = 123  # 3% a round, so that one jump in voltage is no resistance.
RESISTANCE_VARIANCES = (12, 2048, 10486)  # Out of 2^20: added each round, known, and at the start.
RESISTANCE_ROUNDS = 128  # Commissioning takes so many, once the variance is small.

# How well the pack's level is predicted at rest. Three times as far off, the charge is set anew.
TOLERANCE = 4 * MV
PACK_PULL = 2147
CELL_PULL = 429
HASTES = (1, 1, 24, 1, 3)  # By `Stage`: how many times as hard a cell's own charge is pulled.
TURN_GAIN = 10  # Hysteresis turns over in 5% of the span.

# The Kalman filter's covariance is out of 2^28, where one stands for 2048 of a figure's own unit:
# 3.1% of charge or capacity, and 3.2 mV of offset or hysteresis.
LARGEST_COVARIANCE = 1 << 28
PRIORS = (1 << 28, 1 << 26, 1 << 26, 26_000_000)
DRIFTS = (1668, 2607, 398, 100)  # A beat. In a day, they are 0.2%, 0.25%, 0.1 mV and 0.05 mV.
KNOWN_CHARGE = 1 << 23
KNOWN_CAPACITY = 1 << 24
LARGEST_GAIN = 1 << 20
LEAST_NOISE = 28
WARM_ROUNDS = 32

UNREAD = SEGMENTS  # In place of a cell's segment. Higher values count down after balancing.
BLED = UNREAD + 4
STEP_ROUNDS = 5
SETTLING_ROUNDS = (4, 24)  # The fewest and the most.
SETTLED = MV // 2
CLEAR_VIEW = 8 * MV  # Where the gate is more than this above its floor, no step can be seen.
LARGE_RETURN = 20 * MV  # A reading that comes back by more than this was no lack of charge.
LEAST_OFFSET = 6 * MV

# Ages, in beats.
CAPACITY_AGE = 3 * DAY
BASE_AGE = 4 * DAY
LEAK_AGE = 7 * DAY
GROWN_AGE = 12288
OFFSET_BEATS = 8 * DAY
BASE_MEMORY = 128 * DAY
LONGEST_UNSEEN = 4 * DAY
LONGEST_WINDOWS = (16 * DAY, 44 * DAY)  # The second where the slack is over 1%.
AMPLE_WINDOW, AMPLE_LOSS = 6 * DAY, 4 * PERCENT  # With both, the older half is forgotten.
WARMTH_ERROR = 246  # 6% of a resistance, which is what 2 °C make.
SHORTEST_WINDOWS = (16, 2 * DAY)  # To prove a leak; of a far cell, whose errors come daily.
DISPROVING_WINDOWS = (3 * DAY, 8 * DAY)  # Of a cell that is losing, and of one that leaks.
USUAL_EXCESS = 205  # Resistance wanders by 5%.
DRAINED = 6 * PERCENT  # A cell that lacks so much when the pack is full is not well again.
MODULE_DRIFT = 10 * PERCENT  # No sound module falls further behind.
EMPTIED = 25 * PERCENT
GRAVE_RATE = 13_000  # 0.4% a day.


class Figure(IntEnum):
    """What the ledger keeps of each cell. The Kalman filter has the first four."""

    CHARGE = 0
    CAPACITY = 1
    OFFSET = 2
    HYSTERESIS = 3
    RESISTANCE = 4
    LEAK = 5


class Stage(IntEnum):
    """How a cell's unexplained changes are being accounted for."""

    CALM = 0
    STEPPING = 1
    SETTLING = 2
    LOSING = 3
    LEAKING = 4


class Verdict(IntEnum):
    """HOLDS begins no event, but keeps one open. SHORT is an alarm, and those between, warnings."""

    SOUND = 0
    HOLDS = 1
    OFFSET = 2
    CAPACITY = 3
    RESISTANCE = 4
    LEAK = 5
    SHORT = 6
