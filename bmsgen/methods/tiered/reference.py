"""The stages as detectors: in exact arithmetic, and in the device's."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.results import Results, Tier, quiet_results
from bmsgen.fixedpoint.detector import Calibration, History, IntegerDetector, States
from bmsgen.fixedpoint.layout import Layout
from bmsgen.methods.tiered import readings, step
from bmsgen.methods.tiered.calibration import device_numbers
from bmsgen.methods.tiered.fields import NOT_FITTED, STATE
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.methods.tiered.scale import Scale
from bmsgen.methods.tiered.stages.change import TRACED, Trace
from bmsgen.methods.tiered.stages.events import Findings, diagnose
from bmsgen.methods.tiered.upgrade.state import carry_over, old_numbers
from bmsgen.methods.tiered.workspace import Setting, Stages, states_where
from bmsgen.pack.description import Pack
from bmsgen.pack.recording import Recording, concatenate

_BYTES_TO_FOLLOW, _FEWEST_ROWS_TO_FOLLOW = 32 << 20, 256


def _first_store(s: Setting, layout: Layout, identity: int) -> dict[str, Floats]:
    store = {field.name: np.zeros((1, *layout.shape(field))) for field in layout.fields}
    for state in states_where(store):
        step.start(s, state, identity)
    return store


class FloatDetector:
    def __init__(self, pack: Pack, fit: TieredFit) -> None:
        self._setting = Setting(pack, device_numbers(pack, fit, Scale()), Scale(), ())
        self._store = _first_store(self._setting, Layout(pack, STATE), 0)

    def run(self, chunk: Recording) -> Results:
        results = quiet_results(chunk.pack, chunk.rows, detailed=True)
        for row in range(chunk.rows):
            results[row] = step.step(self._setting, self._store, chunk[row : row + 1], 0)[0]
        return results


class TieredDetector(IntegerDetector):
    def __init__(self, calibration: Calibration) -> None:
        design = calibration.design
        self._setting = Setting(
            design.pack, calibration.values, Scale.fixed(design.pack.device), design.without
        )
        self._idle = tuple(
            stage for stage in ("guard", "change", "ledger") if stage not in design.without
        )
        super().__init__(calibration)

    @property
    def rows_to_follow(self) -> int:
        return max(_BYTES_TO_FOLLOW // self._layout.dtype.itemsize, _FEWEST_ROWS_TO_FOLLOW)

    @property
    def idle_stages(self) -> tuple[str, ...]:
        return self._idle

    def state_record(self) -> States:
        return np.frombuffer(self._layout.encode(self.state), self._layout.dtype)

    def run_exactly(self, windows: Sequence[Recording], states: States) -> list[Results]:
        """Takes each state through its window, which are all of one length, without rounding."""
        design, rows = self.calibration.design, concatenate(windows)
        s = Setting(
            self.pack,
            self.calibration.values,
            Scale.fixed(self.pack.device),
            design.without,
            is_exact=True,
        )
        store = {field.name: states[field.name].astype(np.float64) for field in self._layout.fields}
        places = np.arange(rows.rows).reshape(len(windows), -1)
        found = [step.step(s, store, rows[each], self.calibration.identity) for each in places.T]
        return list(np.stack(found, axis=1))

    def start(self) -> dict[str, ArrayLike]:
        store = _first_store(self._setting, self._layout, self.calibration.identity)
        return {name: values[0] for name, values in store.items()}

    def step_through(self, chunk: Recording, with_history: bool) -> tuple[Results, History]:
        results, store = quiet_results(self.pack, chunk.rows, detailed=True), self._as_store()
        history = {
            name: np.empty((chunk.rows * with_history, *each.shape[1:]))
            for name, each in store.items()
        }
        for row in range(chunk.rows):
            results[row] = step.step(
                self._setting, store, chunk[row : row + 1], self.calibration.identity
            )[0]
            for name, values in store.items() if with_history else ():
                history[name][row] = values[0]
        self._keep(store)
        return results, history

    def follow(self, chunk: Recording, claimed: States) -> tuple[Results, States]:
        """Every transition is computed here, each from the state claimed for the row before. So if
        all agree, the claimed states are those that this reference would have reached."""
        states = np.empty_like(claimed)
        states[:1], states[1:] = self.state_record(), claimed[:-1]
        results = step.step(self._setting, states, chunk, self.calibration.identity)
        self.state = self._layout.decode(claimed[-1].tobytes())
        work = {
            "guard": states["guard.is_busy"],
            "change": results["tiers"] & int(Tier.CHANGE),
            "ledger": results["tiers"] & int(Tier.LEDGER),
        }
        self._idle = tuple(stage for stage in self._idle if not work[stage].any())
        return results, states

    def errors_and_limits(self, chunk: Recording, before: States) -> Trace:
        """Of the change stage, from the state before each row. NaN unless a round is judged."""
        trace = {name: np.full(before["input.last"].shape, np.nan) for name in TRACED}
        step.step(self._setting, before.copy(), chunk, self.calibration.identity, trace)
        return trace

    def restore_state(self, image: bytes) -> None:
        old = old_numbers(self.pack, image)
        if old is None:
            super().restore_state(image)
            return
        self.state = self._layout.values(self.start())
        for state in self._changing():
            carry_over(self._setting, state, old)

    def relearn(self, group: int) -> bool:
        self._relearn(self._setting.spans[group])
        return True

    def relearn_channel(self, channel: int) -> None:
        self._relearn(slice(channel, channel + 1))

    def set_fitted(self, channel: int, is_fitted: bool) -> None:
        for state in self._changing():
            step.set_fitted(self._setting, state, channel, is_fitted)

    def acknowledge(self, channel: int) -> None:
        for state in self._changing():
            step.acknowledge(self._setting, state, channel)

    def clear_runaway(self) -> None:
        for state in self._changing():
            step.clear_runaway(self._setting, state)

    def read_ledgers(self) -> readings.Ledgers:
        return readings.read_ledgers(self._setting, self._reading())

    def ledgers_in(self, state: States) -> readings.Ledgers:
        """Of one state that is not this detector's."""
        return readings.read_ledgers(self._setting, Stages(state, slice(None)))

    def read_health(self) -> np.void:
        return readings.read_health(self._setting, self._reading())

    def read_record(self) -> NDArray[np.void]:
        return readings.read_record(self._setting, self._reading())

    def is_ledger_blind(self) -> bool:
        """Whether it has gone for long without measuring the cells."""
        return bool(self.state["ledger.blind_h"] >= self._setting.k.BASELINE_h)

    def fitted(self) -> Flags:
        return np.asarray(self.state["input.presence"] < NOT_FITTED)

    def acknowledged(self) -> Flags:
        """For each channel, whether its warning is hidden from the results."""
        return np.asarray(self.state["events.acknowledged"] != 0)

    def findings(self) -> Findings:
        """Of every channel, where a result has room for two of a group."""
        found = diagnose(self._setting, self._reading())
        return Findings(*(each[0] for each in found))

    def _relearn(self, channels: slice) -> None:
        for state in self._changing():
            step.relearn(self._setting, state, channels)
            step.update(self._setting, state)

    def _as_store(self) -> dict[str, Floats]:
        return {name: values[None].astype(np.float64) for name, values in self.state.items()}

    def _keep(self, store: dict[str, Floats]) -> None:
        self.state = {name: np.asarray(values[0], np.int64) for name, values in store.items()}

    def _reading(self) -> Stages:
        return Stages(self._as_store(), slice(None))

    def _changing(self) -> Iterator[Stages]:
        store = self._as_store()
        yield from states_where(store)
        self._keep(store)
