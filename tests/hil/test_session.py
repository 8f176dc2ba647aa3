import struct
import zlib
from dataclasses import replace

import pytest

from bmsgen.events.detect import detect
from bmsgen.hil.benches import Bench, unicorn_bench
from bmsgen.hil.building.boards import emulator_board
from bmsgen.hil.building.cpus import CPUS
from bmsgen.hil.building.cross_compiler import cross_compile
from bmsgen.hil.building.firmware import firmware_defines, firmware_sources
from bmsgen.hil.link.device import CalibrationRefused, Device
from bmsgen.hil.link.requests import Link
from bmsgen.hil.result import ReplayStopped
from bmsgen.hil.run import replay_on_device
from bmsgen.hil.session import Session
from bmsgen.models.calibration import quantise
from bmsgen.models.methods import DEFAULT_METHOD, METHODS
from bmsgen.models.training import train
from bmsgen.pack.description import Device as DeviceUnits
from bmsgen.simulation import Sensors, simulate

OTHER_METHOD = next(name for name in METHODS if name != DEFAULT_METHOD)


@pytest.mark.parametrize("target", ["cortex-m0plus", "cortex-m4", "cortex-r5-be", "rv32imc"])
def test_every_target_gives_the_desks_answers(method, target, model_of, firmware_of, rows):
    model = model_of(method)
    bench = unicorn_bench(firmware_of(target, method).program, CPUS[target])
    replay = Session(model, rows).run(bench)
    assert (replay.samples, replay.mismatches, replay.passed) == (rows.rows, 0, True)
    assert replay.events == detect(model, rows).events
    assert {("anomaly", "V_3"), ("sensor", "V_9")} <= {(e.kind, e.channel) for e in replay.events}
    assert 100 < replay.instructions.mean < replay.instructions.max
    assert replay.cycles is None


def test_a_pack_without_probes_in_other_units_on_gcc_for_big_endian(arm_gcc):
    log = simulate(24, groups=1, group_size=9, probes_per_group=0, sensors=Sensors(period_s=10))
    pack = type(log.pack)(groups=log.pack.groups, device=DeviceUnits(cell_unit="mV"))
    log = replace(log, pack=pack, cells=log.cells // 10)
    model = train(log, DEFAULT_METHOD)
    assert replay_on_device(model, log[:50], target="cortex-r5-be", compiler="gcc").passed


def planted(model, old, new):
    board = emulator_board(CPUS["cortex-m0plus"])
    files = board.sources("serial") | firmware_sources(model)
    assert files["bmsgen_replay.c"].count(old) == 1
    files["bmsgen_replay.c"] = files["bmsgen_replay.c"].replace(old, new)
    return unicorn_bench(cross_compile(files, board.cpu, flags=firmware_defines()), board.cpu)


AFTER_STEP = "    const uint32_t overhead = before - earlier;\n"


def test_errors_planted_in_the_firmware_are_found_where_they_are(model, rows):
    """Which one acts depends on the sample, so that one build serves for all."""
    errors = """
        if (replay->sample.elapsed_ms == 1001u) { replay->result.groups[1].score ^= 1u; }
        if (replay->sample.elapsed_ms == 1002u) { *(uint8_t *)&replay->state ^= 1u; }
        if (replay->sample.elapsed_ms == 1003u) {
            replay->result.groups[0].status = 3u;
            replay->result.groups[0].channel = 99u;
        }
        if (replay->sample.elapsed_ms == 1004u) { *(volatile uint32_t *)4u = 0u; }
        while (*(volatile uint32_t *)&replay->sample.elapsed_ms == 1005u) { }
    """
    bench = planted(model, AFTER_STEP, AFTER_STEP + errors)

    def replay(trigger):
        elapsed_ms = rows.elapsed_ms.copy()
        elapsed_ms[3] = trigger
        bench.transport.machine.reset()
        return Session(model, replace(rows, elapsed_ms=elapsed_ms)[:5]).run(bench)

    assert replay(1000).passed
    in_result = replay(1001)
    first = in_result.first_mismatch
    assert (in_result.passed, in_result.mismatches) == (False, 1)
    assert (first.sample, first.group, first.field) == (3, "voltage-2", "score")
    assert first.expected ^ first.actual == 1
    first = replay(1002).first_mismatch
    assert (first.sample, first.field) == (3, "state_digest")
    assert replay(1003).first_mismatch.field == "status"
    for trigger, words in ((1004, "crashed"), (1005, "is stuck")):
        with pytest.raises(ReplayStopped, match=words) as stopped:
            replay(trigger)
        assert (stopped.value.replay.samples, stopped.value.replay.passed) == (3, False)


def test_a_target_that_shifts_signed_numbers_otherwise_is_refused(model, rows):
    bench = planted(model, "((int32_t)a >> shift)", "(a >> shift)")
    with pytest.raises(ReplayStopped, match="signed right shift gives 0x0004f1bd, not 0xfffcf1bd"):
        Session(model, rows).run(bench)


def test_a_failed_self_test_fails_the_run(model, rows):
    bench = planted(model, "bmsgen_self_test()", "BMSGEN_ERROR_SELF_TEST")
    replay = Session(model, rows[:3]).run(bench)
    assert (replay.passed, replay.mismatches) == (False, 1)
    assert (replay.first_mismatch.field, replay.first_mismatch.actual) == ("self_test()", -6)


@pytest.fixture(scope="module")
def retrained(healthy):
    return train(healthy[:7000], DEFAULT_METHOD)


def test_another_calibration_is_refused_until_it_is_sent(model, retrained, rows, bench):
    with pytest.raises(ReplayStopped, match="holds calibration") as stopped:
        Session(retrained, rows).run(bench)
    assert (stopped.value.replay.samples, stopped.value.replay.passed) == (0, False)
    assert Session(retrained, rows).run(bench, send_calibration=True).passed
    assert Session(retrained, rows[:5]).run(bench).passed
    bench.transport.machine.reset()
    assert Session(model, rows[:5]).run(bench).passed


def test_firmware_for_another_shape_or_method_is_refused(model_of, rows, bench):
    smaller = simulate(6, groups=1, group_size=4, probes_per_group=0, sensors=Sensors(period_s=10))
    with pytest.raises(ReplayStopped, match="is for 10 cells and 6 probes in 4 groups, and the"):
        Session(train(smaller, "direct"), smaller).run(bench)
    with pytest.raises(ReplayStopped, match="holds calibration"):
        Session(model_of(OTHER_METHOD), rows).run(bench)
    with pytest.raises(ReplayStopped, match="for another (pack shape or )?method"):
        Session(model_of(OTHER_METHOD), rows).run(bench, send_calibration=True)


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda image: image[:40] + bytes([image[40] ^ 1]) + image[41:], "damaged"),
        (lambda image: image[:-1], "damaged"),
        (lambda image: b"", "damaged"),
        (lambda image: image + b"\0", "too long"),
        (lambda image: sealed(image[:4] + b"\x63" + image[5:-4]), "another version"),
        (lambda image: sealed(image[:8] + b"else" + image[12:-4]), "another pack shape"),
        (lambda image: sealed(image[:12] + b"\x80" * (len(image) - 16)), "safe range"),
    ],
)
def test_a_bad_calibration_leaves_the_one_before(spoil, words, model, retrained, rows, bench):
    device = Device(Link(bench.transport))
    device.send_calibration(quantise(retrained).image())
    with pytest.raises(CalibrationRefused, match=words):
        device.send_calibration(spoil(quantise(model).image()))
    assert Session(retrained, rows[:45]).run(Bench(bench.transport)).passed


# These are the rows in which the cell falls behind.
@pytest.mark.parametrize("replayed", ["field", "tiered"])
def test_car2_raises_the_events_of_detect(replayed, field_data):
    from bmsgen.logs.reading import open_log

    log = open_log([field_data / "ev/car2_processed.zip"]).read()
    model = train(log[: log.rows * 2 // 5], replayed)
    log = log[log.rows * 2 // 5 + 2000 :][:1500]
    replay = replay_on_device(model, log, target="cortex-m0plus")
    assert (replay.samples, replay.mismatches) == (1500, 0)
    assert replay.events == detect(model, log).events
    assert replay.events
