"""The library and the tapes of each checked shape."""

from functools import cache

from bmsgen.evidence import seeded
from bmsgen.evidence.library import Library
from bmsgen.evidence.methods.lookup import PARTICULARS
from bmsgen.evidence.tapes.episodes import seeded_episodes
from bmsgen.evidence.tapes.tape import Tape
from bmsgen.models.calibration import quantise
from tests.checks.shapes import SHAPES, generated, healthy_log, model_of
from tests.checks.tools import planted_in_step


def library_of(method, shape, fault=None):
    """`fault` is a statement to plant at the end of the step."""
    files = generated(method, shape)
    design = quantise(model_of(method, shape)).design
    return Library(design, planted_in_step(files, fault) if fault else files)


@cache
def seeded_tape(method, shape, episodes):
    calibration = quantise(model_of(method, shape))
    return seeded.seeded_tape(calibration, healthy_log(SHAPES[shape]), episodes)


def short_tiered_tapes(shape, episodes, enough_bytes):
    """For small or slow players, and so without the refusals."""
    log, tapes = healthy_log(SHAPES[shape]), []
    for episode in seeded_episodes(episodes):
        if not tapes or len(tapes[-1].requests) > enough_bytes:
            tapes.append(Tape(quantise(model_of("tiered", shape))))
        episode.record(tapes[-1], log)
        PARTICULARS["tiered"].record_episode(tapes[-1], log, episode.seed)
    tapes[0].self_test()
    return tapes
