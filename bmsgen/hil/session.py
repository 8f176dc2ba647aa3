"""Streams a log through a device, and compares each answer with the integer reference."""

import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.results import is_detailed, quiet_results
from bmsgen.errors import BmsgenError
from bmsgen.events.events import EventFinder, balancer_mA_of
from bmsgen.fixedpoint.images import image_bytes
from bmsgen.hil.benches import Bench
from bmsgen.hil.link.device import Device, encode_samples, reply_dtype
from bmsgen.hil.link.requests import DEFAULT_TIMEOUT_S, Link, LinkError
from bmsgen.hil.pacing import Pacer
from bmsgen.hil.result import Cost, DeviceReplay, ReplayStopped
from bmsgen.lockstep.guided import GuidedReference
from bmsgen.lockstep.mismatch import Mismatch, compare_results, differing_rows
from bmsgen.methods.tiered.upgrade.layouts import UPGRADE, old_calibration
from bmsgen.models.calibration import check_same_stages, each_build, quantise
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording, Source, default_chunk_rows
from bmsgen.progress import progress

_MOST_CHUNK_ROWS = 4096


@dataclass
class _CostTally:
    steps: int = 0
    total: int = 0
    most: int = 0

    def add(self, cost: int) -> None:
        self.steps, self.total, self.most = self.steps + 1, self.total + cost, max(self.most, cost)

    def cost(self) -> Cost | None:
        return Cost(round(self.total / self.steps, 1), self.most) if self.total else None


class Session:
    """One replay of one log."""

    def __init__(self, model: Model, source: Source, state: bytes | None = None) -> None:
        """The device and the reference both go on from `state`, if that is given."""
        if (source.pack.groups, source.pack.device) != (model.pack.groups, model.pack.device):
            raise BmsgenError("the log was not read with the model's own groups and units.")
        if not source.rows:
            raise BmsgenError("there are no rows to replay. Check --from and --until.")
        self._model, self._source = model, source
        self._state = state
        self._expect(model)
        self._reply_dtype = reply_dtype(self._calibration.design)
        self._events = EventFinder(model.pack, source.start, balancer_mA_of(model))
        self._instructions, self._cycles = _CostTally(), _CostTally()
        self._samples = self._mismatches = 0
        self._first_mismatch: Mismatch | None = None
        self._self_test_error = 0
        self._link: Link | None = None
        self._pacer = Pacer(model.period_s)
        self._started_s = time.monotonic()

    def _expect(self, model: Model) -> None:
        self._calibration, self._reference = quantise(model), GuidedReference(model)
        if self._state is not None:
            check_same_stages(self._state, self._calibration)
            self._reference.restore_state(self._state)

    def _match_build(self, device: Device) -> None:
        """The firmware may have been generated without a stage, or by an earlier bmsgen."""
        for build in each_build(self._model):
            if quantise(build).identity == device.calibration_id:
                if build.without != self._model.without:
                    self._expect(build)
                return
        if self._model.whole and device.greeting.image_bytes == image_bytes(
            old_calibration(self._model.pack)
        ):
            raise LinkError(f"{device.name}: its firmware was built by bmsgen 0.2.0. {UPGRADE}")

    def run(
        self,
        bench: Bench,
        *,
        send_calibration: bool = False,
        real_time: bool = False,
        timeout_s: float = DEFAULT_TIMEOUT_S,
    ) -> DeviceReplay:
        self._link = Link(bench.transport, timeout_s)
        try:
            device = Device(self._link)
            device.require_shape(self._model.pack)
            self._match_build(device)
            if send_calibration:
                device.send_calibration(self._calibration.image())
            device.require_calibration(self._calibration.identity)
            self._self_test_error = device.greeting.self_test_error
            if self._state is None:
                device.start()
            else:
                device.restore_state(self._state)
            self._stream(device, bench, real_time)
        except LinkError as error:
            raise self.stopped(bench.transport.name, error) from error
        return self._result(bench.transport.name, None)

    def stopped(self, device_name: str, error: LinkError) -> ReplayStopped[DeviceReplay]:
        return ReplayStopped(self._result(device_name, str(error)))

    def _stream(self, device: Device, bench: Bench, real_time: bool) -> None:
        chunk_rows = min(_MOST_CHUNK_ROWS, default_chunk_rows(self._model.pack))
        with progress(f"Replaying on {device.name}", self._source.rows) as advance:
            for chunk in self._source.chunks(chunk_rows):
                replies = bytearray()
                try:
                    for reply in self._step_through(chunk, device, bench, real_time):
                        replies += reply
                        advance(1)
                except LinkError:
                    self._compare(chunk, replies)
                    raise
                self._compare(chunk, replies)

    def _step_through(
        self, chunk: Recording, device: Device, bench: Bench, real_time: bool
    ) -> Iterator[bytes]:
        for sample, elapsed_ms in zip(encode_samples(chunk), chunk.elapsed_ms, strict=True):
            if real_time:
                self._pacer.wait(int(elapsed_ms) / 1000)
            reply = device.step(sample.tobytes(), self._reply_dtype.itemsize)
            cycles = int.from_bytes(reply[-4:], "little")
            if bench.instructions:
                self._instructions.add(bench.instructions(cycles))
            else:
                self._cycles.add(cycles)
            yield reply

    def _compare(self, chunk: Recording, reply_bytes: bytearray) -> None:
        replies = np.frombuffer(reply_bytes, self._reply_dtype)
        if not len(replies):
            return
        chunk = chunk[: len(replies)]
        expected, states = self._reference.run_with_states(chunk)
        digests = np.array([zlib.crc32(state.tobytes()) for state in states], np.uint32)
        results, found_digests = replies["groups"].copy(), replies["state_digest"]
        wrong_results, wrong_digests = differing_rows(expected, results), digests != found_digests
        wrong = wrong_results | wrong_digests
        if wrong.any() and self._first_mismatch is None:
            row = int(wrong.argmax())
            sample, here = self._samples + row, slice(row, row + 1)
            in_state = Mismatch(
                sample, None, "state_digest", int(digests[row]), int(found_digests[row])
            )
            in_result = compare_results(chunk.pack, sample, expected[here], results[here])[1]
            self._first_mismatch = in_result or in_state
        self._mismatches += int(wrong.sum())
        # A wrong result may name a channel that does not exist, so it makes no event.
        results[wrong_results] = quiet_results(chunk.pack, 1, is_detailed(results))
        self._events.add(chunk, results)
        self._samples += chunk.rows

    def _result(self, device_name: str, error: str | None) -> DeviceReplay:
        # A fault in the step fails the self-test too, and is better named by its sample.
        failed = self._self_test_error
        in_self_test = Mismatch(None, None, "self_test()", 0, failed) if failed else None
        is_alike = not (error or failed or self._mismatches)
        return DeviceReplay(
            device=device_name,
            samples=self._samples,
            mismatches=self._mismatches or int(failed != 0),
            first_mismatch=self._first_mismatch or in_self_test,
            events=self._events.finish(),
            instructions=self._instructions.cost(),
            cycles=self._cycles.cost(),
            repeated_requests=self._link.repeats if self._link else 0,
            late_samples=self._pacer.late_samples,
            duration_s=time.monotonic() - self._started_s,
            error=error,
            state_image=self._reference.save_state() if is_alike else None,
        )
