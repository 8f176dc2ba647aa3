"""Hypothesis drives random models and extreme inputs through the lockstep, under UBSan and ASan."""

import os
import subprocess

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from bmsgen.codegen.render import render
from bmsgen.detectors.training import train
from bmsgen.fixedpoint.calibration import quantise
from bmsgen.pack.description import MAX_GROUP_SIZE, Device
from tests.checks import episodes, shapes
from tests.checks.episodes import Episode, record_refusals, seeded_episodes
from tests.checks.shapes import EFFORT, SHAPES, SOURCES, every_method, every_shape, healthy_log
from tests.checks.tape import Tape, write_player
from tests.checks.tools import planted_in_step, run, tool

SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# C defines these, but in the generated code they would be faults all the same.
NO_WRAPPING = "-fsanitize=unsigned-integer-overflow,unsigned-shift-base,implicit-conversion"

any_episode = st.builds(
    Episode,
    seed=st.integers(0, 2**32 - 1),
    calibration_share=st.sampled_from(episodes.SHARES),
    state_share=st.sampled_from(episodes.SHARES),
    readings=st.sampled_from(episodes.READINGS),
    flags=st.sampled_from(episodes.FLAGS),
    elapsed_ms=st.sampled_from(episodes.ELAPSED_MS),
    relearns=st.booleans(),
    rows=st.integers(2, 24),
)
any_size = st.integers(2, 20) | st.integers(2, MAX_GROUP_SIZE)
any_log = st.builds(
    healthy_log,
    st.builds(
        shapes.pack_of,
        st.lists(any_size, min_size=1, max_size=3).filter(lambda sizes: sum(sizes) > 2),
        st.lists(any_size, max_size=2),
        st.sampled_from([Device(), shapes.COARSE, shapes.WIDEST]),
    ),
    seed=st.integers(0, 2**32 - 1),
    noise_counts=st.sampled_from([3.0, 0.0, 0.3, 30.0]),
    period_ms=st.sampled_from([10_000, 1000, 60_000]),
)


def seeded(examples, **more):
    return settings(
        max_examples=examples * EFFORT,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=[HealthCheck.too_slow],
        **more,
    )


@pytest.fixture(scope="module", autouse=True)
def sanitizer_runtime():
    command = [tool("clang"), *SANITIZERS, "-x", "c", "-", "-o", os.devnull]
    if subprocess.run(command, input=b"int main(void) {}", capture_output=True).returncode:
        pytest.skip("clang's sanitizers (libclang-rt-dev) are not installed")


def build(folder, files, design):
    write_player(folder, files, design)
    run(folder, "clang", *SANITIZERS, NO_WRAPPING, "-c", *SOURCES)
    # Older sanitizers clash with wide address randomisation, unless the program stays put.
    objects = [name.replace(".c", ".o") for name in SOURCES]
    run(folder, "clang", *SANITIZERS, "-no-pie", "player.c", *objects, "-o", "player")
    environment = {"ASAN_OPTIONS": "detect_leaks=0:symbolize=0"}
    return lambda tape: tape.play(folder / "player", env=environment)


def check_any_episode(folder, method, shape, files, **options):
    calibration = quantise(shapes.model_of(method, shape))
    complaint = build(folder, files, calibration.design)

    @seeded(60, **options)
    @given(any_episode)
    def check(episode):
        tape = Tape(calibration)
        episode.record(tape, healthy_log(SHAPES[shape]))
        found = complaint(tape)
        assert not found, found

    check()
    if method == "tiered":  # With the episodes that are made for it.
        assert not complaint(episodes.seeded_tape(method, shape, 40))


@every_method
@every_shape
def test_any_calibration_state_and_samples(method, shape, tmp_path):
    check_any_episode(tmp_path, method, shape, shapes.generated(method, shape))


@every_method
@seeded(4, phases=[Phase.generate])  # Each example is compiled, so shrinking would take long.
@given(log=any_log)
def test_any_trained_model(method, tmp_path_factory, log):
    model = train(log, method)
    tape = Tape(quantise(model))
    tape.self_test()
    record_refusals(tape)
    for episode in seeded_episodes(20):
        episode.record(tape, log)
    assert not build(tmp_path_factory.mktemp("model"), render(model), tape.design)(tape)


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("volatile int32_t next = sample->current_mA + 1;", "signed integer overflow"),
        ("volatile uint32_t next = calibration->channels[0].upper + 1u;", "unsigned integer over"),
        ("state->channels[0].above -= state->channels[0].above == UINT32_MAX;", "step:"),
    ],
)
def test_planted_faults_at_the_extremes_are_found(fault, complaint, tmp_path):
    files = planted_in_step(shapes.generated("direct", "small"), fault)
    with pytest.raises(AssertionError, match=complaint):
        check_any_episode(tmp_path, "direct", "small", files, phases=[Phase.generate])
