"""The tapes that the checks play. The same model and rows give the same tape."""

from bmsgen.evidence.methods.lookup import particulars_of
from bmsgen.evidence.tapes.episodes import record_refusals, seeded_episodes
from bmsgen.evidence.tapes.tape import Tape
from bmsgen.models.calibration import Calibration
from bmsgen.pack.recording import Recording


def seeded_tape(calibration: Calibration, healthy: Recording, episodes: int) -> Tape:
    """The self-test, every refusal, so many random episodes, and as many of the method's own."""
    tape = Tape(calibration)
    tape.self_test()
    record_refusals(tape)
    for episode in seeded_episodes(episodes):
        episode.record(tape, healthy)
    if record := particulars_of(tape.design).record_episode:
        for seed in range(episodes):
            record(tape, healthy, seed)
    return tape
