"""Models with awkward channel maps, and generated folders built as their users would."""

import ctypes
import shutil
import subprocess
import zlib
from copy import deepcopy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.recfunctions import repack_fields

from bmsgen.codegen.integration.files import Integration
from bmsgen.codegen.objects import kept_objects
from bmsgen.codegen.render import generate, library_sources, result_struct
from bmsgen.lockstep.guided import GuidedReference
from bmsgen.models.calibration import quantise
from bmsgen.models.methods import METHODS
from bmsgen.models.training import train
from bmsgen.pack.description import Device, Group, Pack
from bmsgen.simulation import Fault, simulate

HERE = Path(__file__).parent
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]
# Firmware indexes in the model's order: groups out of order, and channels left out.
CELL_PLACES = [8, 9, 10, 12, 15, 0, 1, 3, 4, 7]
PROBE_PLACES = [5, 6, 7, 0, 1, 2]
TRAINING_ROWS, ROWS = 3000, 600
every_method = pytest.mark.parametrize("method", list(METHODS))


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@cache
def _simulated():
    fault = Fault("loose-voltage-lead", "V_3", 1.0, start_s=TRAINING_ROWS + 200)
    return simulate(1, groups=2, group_size=5, probes_per_group=3, faults=(fault,))


@cache
def pack_log(coarse=False):
    """Readings in whole mV and tenths of a degree, in channels that are named from 1."""
    simulated = _simulated()
    cells, probes = [f"V_{n + 1}" for n in CELL_PLACES], [f"T_{n + 1}" for n in PROBE_PLACES]
    groups = (
        Group(name="rear", signal="voltage", channels=tuple(cells[:5])),
        Group(name='front "*/ \\', signal="voltage", channels=tuple(cells[5:])),
        Group(name="hot", signal="temperature", channels=tuple(probes[:3])),
        Group(name="kühl", signal="temperature", channels=tuple(probes[3:])),
    )
    device = Device(cell_unit="mV", probe_unit="ddegC") if coarse else Device()
    step = 1 if coarse else 10
    return replace(
        simulated,
        pack=Pack(groups=groups, device=device),
        cells=simulated.cells // 10 * step,
        probes=simulated.probes // 10 * step,
    )


@cache
def model_of(method="pca", coarse=False):
    return train(pack_log(coarse)[:TRAINING_ROWS], method)


def later_rows(coarse=False):
    """A copy that a test may change."""
    rows = deepcopy(pack_log(coarse)[TRAINING_ROWS : TRAINING_ROWS + ROWS])
    rows.elapsed_ms[0] = 0
    return rows


def assert_lockstep(steps, model, rows):
    """`steps` holds the results and the state's digest after each row."""
    results, states = GuidedReference(model).run_with_states(rows)
    np.testing.assert_array_equal(np.stack([found for found, _ in steps]), results)
    assert [digest for _, digest in steps] == [zlib.crc32(state.tobytes()) for state in states]
    return results


def struct_of(model):
    return result_struct(quantise(model).design)


def results_from(memory, struct):
    """Groups' results as C lays them out, without the padding."""
    return repack_fields(np.frombuffer(memory, struct))


def bench(folder, model, adapter, *defines):
    """The adapter and the detector in a library, with the stand-in for the firmware."""
    generate(model, folder, "pack", Integration(adapter))
    sources = [
        *library_sources("pack"),
        "pack_store.c",
        f"adapter/pack_{adapter}.c",
        str(HERE / adapter / "bench.c"),
    ]
    checks = ["-fsanitize=undefined,float-cast-overflow", "-fsanitize-undefined-trap-on-error"]
    includes = ["-I.", "-Iadapter", f"-I{HERE / adapter}"]
    command = [tool("gcc"), *STRICT, *checks, *defines, *includes, "-O1", "-fPIC"]

    def compile(arguments):
        return subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True)

    inputs = kept_objects(folder, sources, command, compile)
    run(*command, *inputs, "-shared", "-o", "bench.so", cwd=folder)
    library = ctypes.CDLL(str(folder / "bench.so"))
    library.pack_state_digest.restype = ctypes.c_uint32
    return library


def pointer_to(library, name, offset=0):
    return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.in_dll(library, name)) + offset)


def saved_state(library, state):
    image = ctypes.create_string_buffer(state_image_bytes(library))
    size = ctypes.c_size_t(len(image))
    assert library.pack_save_state(pointer_to(library, "pack_calibration"), state, image, size) == 0
    return image, size


def state_image_bytes(library):
    return ctypes.c_size_t.in_dll(library, "state_image_bytes").value
