"""Plays a log to an application, listens to it, and judges what it said."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bmsgen.codegen.integration.files import check_can_id, is_extended_id
from bmsgen.errors import BmsgenError
from bmsgen.events.detect import detect
from bmsgen.events.wording import counted, moment, span
from bmsgen.hil.application.comparison import EventComparison, differing
from bmsgen.hil.application.desk import RECOVERY_S, Desk
from bmsgen.hil.application.echo import input_faults
from bmsgen.hil.application.listener import ApplicationLost, Listener
from bmsgen.hil.application.reports import rows_at
from bmsgen.hil.application.result import ApplicationReplay
from bmsgen.hil.application.timings import timings
from bmsgen.hil.application.trials import explanations
from bmsgen.hil.link.requests import DEFAULT_TIMEOUT_S, LinkError
from bmsgen.hil.play.adapter import open_adapter
from bmsgen.hil.play.playback import Playback
from bmsgen.hil.play.player import Bus, Player
from bmsgen.hil.result import ReplayStopped
from bmsgen.models.calibration import quantise
from bmsgen.models.model import Model
from bmsgen.pack.ranges import compact
from bmsgen.pack.recording import Recording

# The application takes up to a period to sample a row and another to report on it. A filter that
# counts samples adds one more, and the second is for the adapter and this computer.
_TOLERANCE_PERIODS, _TOLERANCE_MARGIN_S = 3, 1.0
_LONGEST_S = 3600


class ApplicationSession:
    """One replay of one log. Nothing is sent before `run`.

    `injected` are the channels to which a fault was added.
    """

    def __init__(
        self,
        model: Model,
        playback: Playback,
        can_id: int,
        *,
        tolerance_s: float | None = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        injected: Collection[str] = (),
    ) -> None:
        check_can_id(can_id)
        for name, seconds in (("tolerance", tolerance_s), ("timeout", timeout_s)):
            if seconds is not None and not 0 < seconds <= _LONGEST_S:
                raise BmsgenError(f"the {name} is {seconds:g} s. Give one above 0, up to an hour.")
        self._model, self._playback, self._design = model, playback, quantise(model).design
        period_s = max(model.period_s, playback.timetable.period_s)
        self._lag_s = round(_TOLERANCE_PERIODS * period_s + _TOLERANCE_MARGIN_S, 3)
        self._tolerance_s = tolerance_s or self._lag_s
        self._listener = Listener(quantise(model), can_id, period_s, timeout_s)
        for message in (layout.message for layout in playback.mapping.layouts):
            is_alike = message.is_extended == is_extended_id(can_id)
            if is_alike and message.identifier in self._listener.identifiers:
                raise BmsgenError(
                    f"{playback.dbc}: {message} has an identifier that the application's status "
                    "needs. Check --can-id, or generate its code with another."
                )
        self._is_fault_unseen = bool(injected) and not self._check_fault_is_played(injected)

    def _check_fault_is_played(self, injected: Collection[str]) -> bool:
        """Whether `detect` finds the fault. Raises if it does so only before it is played."""

        def is_found(rows: Recording) -> bool:
            events = detect(self._model, rows).events
            return any(name in injected for event in events for name in event.channels)

        playback = self._playback
        time_ms = np.rint(1000 * playback.timetable.start_s).astype(np.int64)
        if is_found(rows_at(playback.encoding.carried, np.arange(len(time_ms)), time_ms)):
            return True
        if is_found(playback.logged):
            raise BmsgenError(
                f"`detect` finds the fault in {_listed(injected)}, but not in what the signals of "
                f"{playback.dbc.name} carry of it, so no application could. Check their steps and "
                "ranges, or inject a larger fault. Nothing was sent."
            )
        return False

    def run_on_adapter(
        self, channel: str, bitrate: int | None, data_bitrate: int | None
    ) -> ApplicationReplay:
        try:
            with open_adapter(channel, bitrate, data_bitrate, self._playback) as bus:
                return self.run(bus)
        except LinkError as error:
            raise ReplayStopped(self._unjudged(f"CAN {channel}", str(error))) from error

    def run(self, bus: Bus) -> ApplicationReplay:
        """A mismatch is in the result. Losing the application raises ReplayStopped."""
        player, error = Player(bus, self._playback, self._listener.hear), None
        try:
            self._play(player)
        except ApplicationLost as lost:
            error = f"{bus.name}: at {moment(player.now_s, None)}, the application {lost}."
        except LinkError as broken:
            error = str(broken)
        replay = self._judged(self._unjudged(bus.name, error), player)
        if error:
            raise ReplayStopped(replay)
        return replay

    def _play(self, player: Player) -> None:
        rows, listener = self._playback.logged.rows, self._listener
        player.play_all()
        # The last row is held until every group has had its time, and has been heard after that.
        while listener.heard_s.min() <= player.row_times_s[rows - 1] + self._tolerance_s:
            player.play(rows - 1)
        # However short the log, sensors that were lost from the start must be seen to recover.
        while listener.is_recovering and listener.heard_s.min() <= RECOVERY_S + self._tolerance_s:
            player.play(rows - 1)

    def _unjudged(self, device: str, error: str | None) -> ApplicationReplay:
        return ApplicationReplay(
            device=device, samples=0, tolerance_s=self._tolerance_s, events=[], comparisons=[],
            input_faults=[], hints=[], notes=[], late_samples=0, duration_s=0.0, error=error,
        )  # fmt: skip

    def _judged(self, replay: ApplicationReplay, player: Player) -> ApplicationReplay:
        listener, reports = self._listener, self._listener.reports()
        samples = min(len(player.row_times_s), self._playback.logged.rows)
        replay = replace(
            replay,
            samples=samples,
            late_samples=player.late_rows,
            duration_s=round(player.now_s, 3),
        )
        if not samples or not len(reports):
            return replay
        played, heard_until_s = self._played(player.row_times_s), listener.heard_s.min()
        desk = Desk(
            model=self._model,
            detailed=self._design.detailed,
            has_details=listener.has_details,
            recovering=frozenset(listener.lost_at_first),
            end_s=float(min(played.time_ms[samples - 1] / 1000, heard_until_s - self._tolerance_s)),
            tolerance_s=self._tolerance_s,
        )
        events = desk.events(reports, played)
        was_lost, period_s = bool(desk.recovering), self._model.period_s
        comparisons, hidden = desk.compare_best(
            timings(played, reports, listener.echoes, period_s, was_lost=was_lost), events
        )
        has_current = self._playback.mapping.current is not None
        faults = input_faults(listener.echoes, played, self._lag_s, has_current=has_current)
        if listener.has_stopped_clock and not faults:
            faults.append(
                "The detector reports a stopped clock, so elapsed_ms stays at 0. "
                "Pass the milliseconds since the step before."
            )
        if listener.may_lack_current and not faults and not desk.may_lose_current(played):
            faults.append(
                "The detector reports a current that it cannot believe, or a stopped clock. Pass "
                "current_mA, positive on discharge, and the milliseconds since the step before."
            )
        hints, differences = list(faults), differing(comparisons)
        if hidden:
            hints.append(
                f"`detect` names {_listed(hidden)}, and the application does not. Nor does the "
                "desk when it starts as the application did, so the fault comes too early or is "
                "too slight to tell a sound application from a blind one. Give it a later --start "
                "or a larger --size."
            )
        if differences and not hints and not replay.error:
            hints = [] if listener.echoes else explanations(desk, played, events, differences)
            hints = hints or [self._advice(differences)]
        return replace(
            replay, events=events, comparisons=comparisons, input_faults=faults, hints=hints,
            notes=self._notes(desk, player),
        )  # fmt: skip

    def _played(self, row_times_s: list[float]) -> Recording:
        """What the bus carried, and then its last row, for an application that is early."""
        period_s, carried = self._playback.timetable.period_s, self._playback.encoding.carried
        more_s = period_s * np.arange(1, math.ceil(self._tolerance_s / period_s) + 2)
        time_s = np.concatenate([row_times_s, row_times_s[-1] + more_s])
        rows = np.arange(len(time_s)).clip(0, min(len(row_times_s), carried.rows) - 1)
        return rows_at(carried, rows, np.rint(1000 * time_s).astype(np.int64))

    def _advice(self, differences: list[EventComparison]) -> str:
        """Where no mistake was found."""
        if any(one.verdict == "extra" and one.event.start_s <= self._lag_s for one in differences):
            return (
                "The application has an event from the start. If that is left from an earlier "
                "replay, erase its saved state and restart it: the desk starts afresh."
            )
        if self._listener.echoes:
            return (
                "The echo shows no wrong input. Check that the application began without a saved "
                "state, and that it steps once a period. A fault that creeps over its limit may "
                "need a wider --tolerance."
            )
        return (
            "None of the usual mistakes gives these events. Check that the application began "
            "without a saved state, and send the echo (can_encode_echo), so that each of its "
            "inputs is checked."
        )

    def _notes(self, desk: Desk, player: Player) -> list[str]:
        listener, pauses = self._listener, self._playback.timetable.pauses
        skips, late = counted(listener.skips, "time"), counted(player.late_rows, "sample")
        lacks_details, recovery = desk.detailed and not desk.has_details, span(RECOVERY_S)
        notes = (
            (not listener.echoes, "No echo came, so the inputs were checked only through events."),
            (not listener.has_identity, "No identity came, so the calibration was not compared."),
            (self._is_fault_unseen, "`detect` does not find this fault, so it was not asked for."),
            (lacks_details, "No detail frames came, so causes were not compared."),
            (desk.recovering, f"Sensors were lost at the start, and not compared for {recovery}."),
            (listener.skips, f"The counter skipped {skips}, so status frames were lost."),
            (player.late_rows, f"{late} fell behind real time."),
            (pauses, f"Times leave out {counted(pauses, 'pause')} of the log."),
        )
        return [note for applies, note in notes if applies]


def _listed(channels: Collection[str]) -> str:
    return ", ".join(compact(list(channels)))
