"""Fits the cell type's curve, resistances and hysteresis to the pack's level and current.

The current sensor has a bias, and the pack may be used while the logger is off. So the charge at
each round is unknown too, and is solved for together with the curve.
"""

import numpy as np

from bmsgen.detectors.channels import Floats
from bmsgen.detectors.fit import stored
from bmsgen.methods.tiered.constants import TUNED
from bmsgen.methods.tiered.fit import CellType
from bmsgen.methods.tiered.shape import KNOTS
from bmsgen.methods.tiered.training.rounds import LedgerRounds

_MOST_POINTS = 3000
_PASSES = 16
_STRETCH_S, _JUMP_MV = 40_000, 40.0
_STIFFNESS = 20.0  # Against relative changes of slope from one segment to the next.
_LEAST_RISE_MV = 10.0  # Over the span: no part of a curve is flatter.
_WHOLE_RISE_MV = 300.0  # A log that spans less has seen only a part of the capacity.
_STEEPEST_START = 1.25  # Times the mean slope.
_WIDEST_SHELF = 0.1  # Of the curve's charge.
_MOST_HYSTERESIS_MV = 30.0
_ACTIVATION_K = 2400.0  # 20 kJ/mol, which is usual for the resistance of lithium-ion cells.


def instant_mOhm(rounds: LedgerRounds, voltages_mV: Floats) -> Floats:
    """From second differences, which leave out the slope of the curve."""
    is_steady = rounds.is_steady[2:]
    steps_A = np.diff(rounds.current_A, 2)[is_steady]
    steps_mV = np.diff(voltages_mV, 2, axis=0)[is_steady]
    return np.asarray(-(steps_A @ steps_mV) / max(float(steps_A @ steps_A), 1e-12))


def fit_cell_type(rounds: LedgerRounds, degC: float) -> tuple[CellType, float]:
    """Also the usual error of the level that it predicts, in mV."""
    counted_Ah = -np.cumsum(rounds.drawn_Ah)
    span_Ah = _first_span_Ah(rounds, counted_Ah)
    for _ in range(2):  # Hysteresis turns over in a share of the span, which the first fit finds.
        fit = _Fit(rounds, counted_Ah, span_Ah)
        span_Ah = float(np.ptp(fit.knots)) * max(1.0, _WHOLE_RISE_MV / float(fit.rises.sum()))
    levels_mV = fit.base + np.append(0, np.cumsum(fit.rises))
    charges_Ah, levels_mV = without_shelf(fit.knots - fit.knots[0], levels_mV)
    cell = CellType(
        charges_Ah=stored(charges_Ah),
        levels_mV=stored(levels_mV),
        span_Ah=stored(span_Ah),
        instant_mOhm=stored(fit.sizes[0]),
        slow_mOhm=stored(fit.sizes[1]),
        hysteresis_mV=stored(fit.sizes[2]),
        to_25_degC=stored(np.exp(_ACTIVATION_K * (1 / 298.15 - 1 / (max(degC, -40) + 273.15)))),
    )
    return cell, float(np.median(np.abs(fit.errors())))


def without_shelf(charges_Ah: Floats, levels_mV: Floats) -> tuple[Floats, Floats]:
    """No cell's curve flattens just above its knee. Such a shelf is charge that was miscounted
    while the pack stood full, so the curve ends below it, with as many knots."""
    slopes = np.diff(levels_mV) / np.diff(charges_Ah)
    top = np.flatnonzero(2 * slopes > slopes.max())[-1] + 1
    is_narrow = charges_Ah[top] > (1 - _WIDEST_SHELF) * charges_Ah[-1]
    if not (is_narrow and 4 * slopes[-1] < slopes.max()):
        return charges_Ah, levels_mV
    knots = np.arange(len(charges_Ah))
    places = np.linspace(0, top, len(knots))
    return np.interp(places, knots, charges_Ah), np.interp(places, knots, levels_mV)


def _first_span_Ah(rounds: LedgerRounds, counted_Ah: Floats) -> float:
    """The largest swing in a stretch that is too short to drift, and has no unlogged charging."""
    resting_mV = rounds.level + instant_mOhm(rounds, rounds.level) * rounds.current_A
    has_jumped = (rounds.gap_s > 0) & (np.abs(np.diff(resting_mV, prepend=0)) > _JUMP_MV)
    stretches = np.cumsum(rounds.logged_s) // _STRETCH_S
    firsts = np.flatnonzero(has_jumped | (np.diff(stretches, prepend=-1) > 0))
    swings = np.maximum.reduceat(counted_Ah, firsts) - np.minimum.reduceat(counted_Ah, firsts)
    return float(swings.max())


def _loads(rounds: LedgerRounds, span_Ah: float) -> Floats:
    """What each of the two resistances and the hysteresis multiply, as the device forms them."""
    turns = 100 * np.abs(rounds.drawn_Ah) / span_Ah / TUNED.HYSTERESIS_TURN_percent
    sides, branches = -np.sign(rounds.drawn_Ah), [0.0]
    for turn, side in zip(np.minimum(turns, 1).tolist(), sides.tolist(), strict=True):
        branches.append(branches[-1] + (side - branches[-1]) * turn)
    return np.column_stack([-rounds.current_A, -slow_current_A(rounds), branches[1:]])


def slow_current_A(rounds: LedgerRounds) -> Floats:
    """No current is taken to have flowed in a gap."""
    mean_A = rounds.current_A * rounds.logged_s / (rounds.logged_s + rounds.gap_s)
    return rounds.smoothed(mean_A, TUNED.POLARISATION_h)


class _Fit:
    """Gauss-Newton with robust weights, from a straight line to a curve with ever more knots."""

    def __init__(self, rounds: LedgerRounds, counted_Ah: Floats, span_Ah: float) -> None:
        points = np.flatnonzero(rounds.is_steady)
        points = points[:: max(len(points) // _MOST_POINTS, 1)]
        self._span, self._levels = span_Ah, rounds.level[points]
        self._loads, self._moved = _loads(rounds, span_Ah)[points], np.diff(counted_Ah[points])
        self._hours = np.diff(np.cumsum(rounds.logged_s)[points]) / 3600
        self._ohms = float(instant_mOhm(rounds, rounds.level))
        self.sizes, self._bias_A = np.array([self._ohms, self._ohms / 2, 0.0]), 0.0

        resting = self._levels - self._loads @ self.sizes
        self.base, high = np.quantile(resting, [0.05, 0.95])
        self.knots = np.array([0.0, span_Ah])
        self.rises = np.array([max(high - self.base, _LEAST_RISE_MV)])
        self.charges = (resting - self.base) / self.rises[0] * span_Ah
        # Across a gap the count holds, unless the voltage has jumped.
        has_gap = np.diff(np.cumsum(rounds.gap_s)[points]) > 0
        jumps = (np.diff(self.charges) - self._moved) / span_Ah
        self._drifts = span_Ah * (0.002 * np.sqrt(self._hours) + has_gap * (0.003 + 5 * jumps**2))

        self._move_charges(np.full(len(points), self.rises[0] ** -2.0), self._drifts**-2, False)
        weights = np.ones(len(points))
        for count in range(_PASSES):
            self._fit_curve(weights, min(4 + 3 * count, KNOTS))
            weights = self._weights()
            self._move_charges(weights, 1 / (self._drifts**2 + self._slips() ** 2 / 4), True)
        # Near empty, cells differ in ways that the ledger does not model. That knee is left out.
        slopes = self.rises / np.diff(self.knots)
        is_gentle = slopes <= _STEEPEST_START * self.rises.sum() / np.ptp(self.knots)
        self._fit_curve(weights, KNOTS, self.knots[is_gentle.argmax()])

    def errors(self) -> Floats:
        return np.asarray(self._levels - self._design() @ [self.base, *self.rises, *self.sizes])

    def _slips(self) -> Floats:
        return np.asarray(self._moved + self._bias_A * self._hours - np.diff(self.charges))

    def _slopes(self) -> Floats:
        segments = np.searchsorted(self.knots[1:-1], self.charges)
        return np.asarray((self.rises / np.diff(self.knots))[segments])

    def _design(self) -> Floats:
        """Beyond the outer knots, the curve goes straight on."""
        shares = (self.charges[:, None] - self.knots[:-1]) / np.diff(self.knots)
        shares[:, 1:] = shares[:, 1:].clip(min=0)
        shares[:, :-1] = shares[:, :-1].clip(max=1)
        return np.column_stack([np.ones(len(shares)), shares, self._loads])

    def _weights(self) -> Floats:
        errors, drops = self.errors(), self._loads[:, :2] @ self.sizes[:2]
        shape = np.sqrt(1 + (drops / 15) ** 2 + (self._slopes() * self._span / 1000) ** 2)
        usual = max(1.5 * float(np.median(np.abs(errors) / shape)), 0.3)
        return np.asarray(1 / ((usual * shape) ** 2 + errors**2 / 4))

    def _move_charges(self, weights: Floats, ties: Floats, with_curve: bool) -> None:
        """One step for the charges, the bias and the curve together. The charges form a chain, so
        they are eliminated first."""
        # Every command imports this module, and SciPy would double its start-up time.
        from scipy.linalg import solveh_banded

        def at_points(of_links: Floats) -> Floats:
            return -np.diff(of_links, prepend=0, append=0)

        slopes, errors, slips = self._slopes(), self.errors(), self._slips()
        design = self._design() * with_curve
        diagonal = weights * slopes**2 + np.append(ties, self._span**-2) + np.append(0, ties)
        coupling = np.column_stack(
            [design * (weights * slopes)[:, None], -at_points(ties * self._hours)]
        )
        wanted = np.column_stack([coupling, weights * slopes * errors + at_points(ties * slips)])
        solved = solveh_banded([np.append(0, -ties), diagonal], wanted)
        normal = np.pad(design.T @ (design * weights[:, None]), (0, 1))
        normal[-1, -1] = ties @ self._hours**2 + (self._span / 100) ** -2
        normal += 1e-6 * np.diag(1 + np.diag(normal)) - coupling.T @ solved[:, :-1]
        gradient = np.append(design.T @ (weights * errors), -(ties * self._hours) @ slips)
        # A log of discharges alone cannot tell these from the curve, so they move cautiously.
        normal[-4:-1, -4:-1] += np.diag(np.array([self._ohms / 20, self._ohms / 20, 1.0]) ** -2.0)
        step = np.linalg.solve(normal, gradient - coupling.T @ solved[:, -1])
        self.charges = self.charges + (solved[:, -1] - solved[:, :-1] @ step).clip(
            -self._span, self._span
        )
        self.sizes, self._bias_A = self.sizes + step[-4:-1], self._bias_A + step[-1]

    def _fit_curve(self, weights: Floats, count: int, bottom: float = -np.inf) -> None:
        """Knots lie evenly along the curve's length, so that a knee gets many."""
        from scipy.optimize import lsq_linear

        trim = max(len(self.charges) // 500, 1)
        kept = slice(max(trim, np.count_nonzero(self.charges < bottom)), -trim)
        charges = np.sort(self.charges)[kept]
        resting = np.sort(self._levels - self._loads @ self.sizes)[kept]
        weights = weights * (self.charges >= bottom)
        length = sum((along - along[0]) / max(np.ptp(along), 1e-9) for along in (charges, resting))
        knots = np.interp(np.linspace(0, 2, count), length, charges)
        least = np.arange(count) * self._span / 2000
        self.knots = np.maximum.accumulate(knots - least) + least
        widths = np.diff(self.knots)
        flattest = widths * _LEAST_RISE_MV / self._span

        slopes = np.maximum(np.diff(np.interp(self.knots, charges, resting)), flattest) / widths
        bends = np.diff(np.diag(1 / widths), axis=0) / (slopes[1:] + slopes[:-1])[:, None]
        design = self._design()
        normal = design.T @ (design * weights[:, None]) + 1e-9 * np.eye(count + 3)
        normal[1:count, 1:count] += (2 * _STIFFNESS) ** 2 * bends.T @ bends
        root = np.linalg.cholesky(normal)
        target = np.linalg.solve(root, design.T @ (weights * self._levels))
        lowest = np.array([-np.inf, *flattest, self._ohms / 2, 0, 0])
        highest = np.append(np.full(count + 1, np.inf), [4 * self._ohms, _MOST_HYSTERESIS_MV])
        found = lsq_linear(root.T, target, (lowest, highest), method="bvls").x
        self.base, self.rises, self.sizes = found[0], found[1:count], found[count:]
