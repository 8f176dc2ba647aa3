"""The method's tuned constants. Both references and the C take them from here.

A name's ending gives its unit, and a name without one is a ratio or a count.
"""

from dataclasses import dataclass
from typing import Annotated as Why
from typing import NamedTuple

_MINUTE_h = 1 / 60


@dataclass(frozen=True)
class Tuned:
    # Input.
    ROUND_ms: Why[int, "Readings are averaged for so long, and the slow stages run once"] = 60_000
    CELL_SMOOTHING_h: Why[float, "Cells are read at different moments"] = 2 * _MINUTE_h
    PROBE_SMOOTHING_h: Why[float, "Probes are slow by themselves"] = _MINUTE_h / 2
    TIME_PER_MOVE_h: Why[float, "One round shifts a residual by a move in so long"] = _MINUTE_h / 3
    WARMING_h: Why[float, "A probe follows the square of the current with this lag"] = 1 / 6
    ALLOWANCE_FADE_h: Why[float, "A cell relaxes within this time"] = 0.25
    FORGOTTEN_AFTER_h: Why[float, "After such a gap, a channel is as unsure as at first"] = 96.0
    STALE_MOVES: Why[int, "A reading that misses two moves of the pack has no say"] = 3
    FROZEN_MOVES: Why[int, "One that misses seven is lost"] = 8
    LEAST_LOAD: Why[float, "A smaller share of the RMS current is rest"] = 0.125
    SPIKE_DOUBT: Why[int, "An absurd current counts as so many unanswered steps"] = 4
    LEAST_ANSWER: Why[float, "Of the expected drop: a warm pack has less resistance"] = 0.25
    MOST_ANSWER: Why[float, "Likewise: a cold and empty one has far more"] = 12.0
    UNMISSABLE_DROP_mV: Why[float, "No slow monitor explains a missing step of this size"] = 100.0

    # Guard.
    CELL_CEILING_mV: Why[float, "So a sinking cell is named by 300 mV under the level"] = 280.0
    PROBE_CEILING_degC: Why[float, "And a probe by 15 degC over it"] = 14.0
    CONFIRM_JUMP_ms: Why[int, "It takes two samples at 1 Hz, and outlasts a dip"] = 900
    CONFIRM_FAR_ms: Why[int, "It outlasts a monitor's start"] = 30_000
    KNEE_LEAD: Why[float, "An old pack's weakest cell is so many times deeper in a knee"] = 3.0
    LONE_LEAVERS: Why[int, "More readings out of range at once are a lost monitor"] = 2
    RISE_PER_SECOND_degC: Why[float, "The rate by which GB 38031 knows a runaway"] = 1.0
    CONFIRM_RISE_ms: Why[int, "For as long as that standard asks"] = 3000
    COLLAPSED: Why[float, "It also asks for a cell that has lost a quarter of its voltage"] = 0.75

    # Change.
    NAMED_AFTER_s: Why[int, "A finding at twice its limit is named after so long"] = 60
    SIGMA_WEIGHT: Why[float, "Three standard deviations, in mean errors"] = 3.75
    PEERS_SHARE: Why[float, "The peers' error is the largest of this share of them"] = 13 / 14
    PEERS_WEIGHT: Why[float, "A finding must be so many times that"] = 2.0
    PEERS_CAP: Why[float, "The peers add at most so many times the floor and the scatter"] = 5.0
    SCATTER_WEIGHT: Why[float, "Sound channels scatter by so many median errors"] = 3.0
    PREDICTED_WEIGHT: Why[float, "A pattern predicts a move only to within this share"] = 0.3
    EXCUSED_SIGMA: Why[float, "A channel that settles far from its baseline is restless"] = 0.25
    KNEE_WEIGHT: Why[float, "Sound cells part by so much of their depth in a knee"] = 1.5
    UNSEEN_LOAD: Why[float, "So many RMS currents may flow while the sensor is distrusted"] = 3.0
    BASELINE_h: Why[float, "A baseline follows over a logged day"] = 24.0
    SETTLING_h: Why[float, "Or so quickly, where an allowance excuses the move"] = 5 * _MINUTE_h

    # Ledger.
    LEDGER_ROUND_h: Why[float, "A little under four rounds"] = 0.066
    LEDGER_EVIDENCE_s: Why[
        int, "What a round counts for in the CUSUM, as figures settle slowly"
    ] = 16
    CORRELATION_ROOT: Why[float, "About five rounds share an error"] = 5**0.5
    POLARISATION_h: Why[float, "The time constant of a cell's slow resistance"] = 0.25
    HYSTERESIS_TURN_percent: Why[float, "The charge that turns the hysteresis over"] = 5.0
    MISCOUNT_SHARE: Why[float, "Of a round's charge, as the current is sampled"] = 0.1
    UNSEEN_percent_per_h: Why[float, "How quickly a pack may be used in a gap"] = 5.0
    LEVEL_NOISE_mV: Why[float, "The curve's misfit at rest"] = 4.0
    LEVEL_NOISE_SHARE: Why[float, "The share of the drop that it misses under load"] = 0.2
    FACTOR_GAIN: Why[float, "The resistance follows over twenty clear steps"] = 0.05
    DROP_NOISE: Why[float, "Of the drop, as the cells' temperatures differ"] = 0.03
    OWN_DROP_NOISE: Why[float, "Of what a cell's own resistance adds, as in a swapped module"] = 0.3
    APART_NOISE: Why[float, "Of a cell's distance along the curve, and its depth in a knee"] = 0.15
    PEERS_NOISE: Why[float, "Of the peers' error"] = 1.17
    WIRE_NOISE: Why[float, "Of what a neighbour mirrors, as a bad sense wire makes it"] = 2.0
    LEDGER_PEERS_SHARE: Why[float, "Their error is the largest of this share of them"] = 0.8
    NARROWEST_percent: Why[float, "A slope is taken over at least this much on each side"] = 0.3
    WIDEST_percent: Why[float, "And over at most this much"] = 3.0
    SURPRISE_GAIN: Why[float, "A surprise is the mean over the last few rounds"] = 0.5
    LASTING_SURPRISE: Why[float, "In deviations: something has changed"] = 2.5
    JUMP_mV: Why[float, "An error of this size widens the variances by one jump"] = 5.0
    LEAK_GROWTH: Why[float, "Of its variance, each time that a cell sinks by surprise"] = 9.0
    LARGEST_JUMP: Why[float, "And none by more jumps than this"] = 20.0
    ERROR_CLIP: Why[float, "In deviations: a wild reading counts for no more"] = 3.0
    PEER_FIGURES_WEIGHT: Why[float, "A figure must be so many times the peers'"] = 3.0
    CROSS_SHARE: Why[float, "A large figure makes the graver ones unsure by this share"] = 0.3
    USUAL_RESISTANCE_SHARE: Why[float, "A link's resistance varies by this share"] = 0.5
    MOST_USUAL_RESISTANCE: Why[int, "In 2^-5: no sound cell starts further above its type"] = 9
    LARGEST_OFFSET_mV: Why[float, "No monitor is off by more unless it is broken"] = 40.0
    ALARMING_LEAK_per_day: Why[float, "In percent: a larger leak is an alarm"] = 0.5
    MODEL_ERROR: Why[float, "The share of a figure that is added to its error"] = 0.25
    CAPACITY_MODEL_ERROR: Why[float, "The same for the pack's capacity, of the whole"] = 0.03
    RESISTANCE_MODEL_ERROR: Why[float, "And for its resistance"] = 0.1


class Figure(NamedTuple):
    """One of a Kalman filter's five figures. All are in the unit that `shown` names."""

    shown: str
    unit: float  # What the filter counts in.
    prior: float  # The standard deviation at the start.
    walk: float  # How far it may wander in a day.
    jump: float = 0.0  # How far it may have moved after a lasting surprise.
    least: float = 0.0  # The least that matters.
    sure: float = 0.0  # It is known once its standard deviation is less.


CHARGE, LEAK, CAPACITY, RESISTANCE, OFFSET = range(5)
SOUND, DRAINED = 0, 5  # A verdict is one of these, or the number of a figure after the charge.
CELL_FIGURES = (
    # A winter without balancing costs a sound cell less than the least charge that matters.
    Figure("charge in percent", 1 / 8, 3.0, 0.05, 0.3, least=10.0, sure=1.5),
    Figure("leak in percent a day", 1 / 32, 0.1, 0.03, least=0.08, sure=0.08),
    Figure("capacity in percent", 1 / 4, 2.0, 0.15, 1.0, least=3.5, sure=1.0),
    Figure("resistance in percent", 100 / 32, 20.0, 1.0, 10.0, least=13.0, sure=3.0),
    Figure("offset in mV", 1 / 2, 2.0, 0.05, 5.0, least=6.0),
)
PACK_FIGURES = (
    Figure("charge in percent", 1 / 2, 45.0, 0.27),
    Figure("bias of the current in percent a day", 1 / 8, 7.2, 0.12),
    Figure("capacity in percent", 1 / 4, 10.0, 0.1),
)
TUNED = Tuned()


def smoothing_h(is_voltage: bool) -> float:
    return TUNED.CELL_SMOOTHING_h if is_voltage else TUNED.PROBE_SMOOTHING_h
