"""Cuts the work that follows a round into turns, so that no call of the device is long."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.methods.tiered.fields import NO_TURN
from bmsgen.methods.tiered.stages import bookkeeping, change, ledger_round, rounds
from bmsgen.methods.tiered.stages.input import begin_round
from bmsgen.methods.tiered.workspace import Part, Setting, Stages, Store, states_where

JUDGING, OPENING_LEDGER = 6, 11


class Task(NamedTuple):
    first_turn: int
    work: Callable[[Setting, Stages, Part], Flags | None]  # Gives whether the round goes on.
    turns: int = 1


def _close(s: Setting, state: Stages, _: Part) -> None:
    rounds.close_round(s, state)
    if s.has_ledger:
        ledger_round.count_bleeding(s, state)
    begin_round(state)


def _follow(s: Setting, state: Stages, _: Part) -> None:
    rounds.follow_signals(s, state)
    bookkeeping.count_usage(s, state)


def _tasks(s: Setting, trace: change.Trace | None) -> list[Task]:
    tasks = [Task(0, _close), Task(1, _follow), Task(2, rounds.find_scatter)]
    if s.has_change:
        tasks += [
            Task(3, change.predict),
            Task(4, change.take_off_modules),
            Task(5, change.compare_peers),
            Task(JUDGING, partial(change.judge_changes, trace=trace), turns=4),
            Task(10, change.score_groups),
        ]
    if not s.has_ledger:
        stop = Task(OPENING_LEDGER, lambda *_: np.zeros(1, bool), NO_TURN - OPENING_LEDGER)
        return [*tasks, stop]
    return [
        *tasks,
        Task(OPENING_LEDGER, ledger_round.count_round),
        Task(OPENING_LEDGER, ledger_round.open_round),
        Task(12, ledger_round.predict_cells, turns=4),
        Task(16, ledger_round.compare_cells),
        Task(17, ledger_round.measure_and_judge, turns=16),
    ]


def begins_judging(before: Store, after: Store) -> Flags:
    """For each step, from the states around it: whether the change stage began to judge."""
    first = np.where(after["input.round_ms"] == 0, 0, before["round.turn"])
    return np.asarray((first <= JUDGING) & (after["round.turn"] > JUDGING))


def keep_schedule(s: Setting, store: Store, step_ms: Floats, trace: change.Trace | None) -> Flags:
    """A round lasts until the one before has had its turns, and the shorter of the last two steps
    sets the pace. Gives whether the slow stages have come to their verdicts."""
    turn, last_step_ms = store["round.turn"], store["round.last_step_ms"]
    is_new = (turn >= NO_TURN) & (store["input.round_ms"] >= s.k.ROUND_ms)
    first, pace_ms = np.where(is_new, 0.0, turn), np.minimum(step_ms, last_step_ms)
    last_step_ms[:] = step_ms
    if (first >= NO_TURN).all():
        return np.zeros(len(turn), bool)
    end = np.minimum(first + np.maximum(np.rint(s.a.times(pace_ms, s.k.TURN_RATE)), 1), NO_TURN)
    turn[:] = end
    for task in _tasks(s, trace):
        begun, ended = first - task.first_turn, end - task.first_turn
        for state in states_where(store, (begun < task.turns) & (ended > 0)):
            goes_on = task.work(s, state, Part(begun[state.rows], ended[state.rows], task.turns))
            if goes_on is not None:
                turn[state.rows] = np.where(goes_on, turn[state.rows], NO_TURN)
                end[state.rows] = np.where(goes_on, end[state.rows], task.first_turn)
    return np.asarray((first < NO_TURN) & (turn == NO_TURN))
