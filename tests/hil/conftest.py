import functools
import shutil
from dataclasses import replace

import pytest

from bmsgen.hil.benches import unicorn_bench
from bmsgen.hil.building.boards import emulator_board, find_board
from bmsgen.hil.building.cpus import CPUS
from bmsgen.hil.building.firmware import build_firmware
from bmsgen.hil.flashing.gdb import GDB_NAMES
from bmsgen.logs.writing import write_log
from bmsgen.models.methods import DEFAULT_METHOD, METHODS
from bmsgen.models.training import train
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID
from bmsgen.simulation import Sensors, simulate


def _tool(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or pytest.skip(f"{' or '.join(names)} is not installed")


@pytest.fixture(scope="session")
def arm_gcc():
    return _tool("arm-none-eabi-gcc")


@pytest.fixture(scope="session")
def qemu():
    return _tool("qemu-system-arm")


@pytest.fixture(scope="session")
def gdb():
    return _tool(*GDB_NAMES)


@pytest.fixture(scope="session")
def openocd():
    return _tool("openocd")


@pytest.fixture(scope="session")
def clang():
    return _tool("clang")


@pytest.fixture(scope="session", params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="session")
def healthy():
    return simulate(24, groups=2, group_size=5, probes_per_group=3, sensors=Sensors(period_s=10))


@pytest.fixture(scope="session")
def rows(healthy):
    """A short log with a fault, balancing, a lost sensor, a gap and the bytes that SLIP escapes."""
    rows = healthy[600:720]
    cells, probes, flags = rows.cells.copy(), rows.probes.copy(), rows.cell_flags.copy()
    cells[40:, 2] -= 2000
    cells[5, :] = [0xC0C0, 0xDBDB, 0xDCDB, 0xDDDB, 0, 0xFFFF, 0xC0DB, 0xDBC0, 0x7FFF, 0x8000]
    probes[6, :3] = [-1, -0x8000, 0x7FFF]
    flags[10:20, 6] = FLAG_BALANCING
    flags[30:, 8] = FLAG_INVALID
    elapsed_ms = rows.elapsed_ms.copy()
    elapsed_ms[[0, 25]] = 0, 3_600_000
    time_ms = elapsed_ms.cumsum(dtype="int64")
    return replace(
        rows, time_ms=time_ms, elapsed_ms=elapsed_ms, cells=cells, probes=probes, cell_flags=flags
    )


@pytest.fixture(scope="session")
def model_of(healthy):
    return functools.cache(lambda method: train(healthy, method))


@pytest.fixture(scope="session")
def model(model_of):
    return model_of(DEFAULT_METHOD)


@pytest.fixture(scope="session")
def firmware_of(model_of):
    """Builds each method for each CPU or board once."""

    @functools.cache
    def build(method, name, link):
        board = emulator_board(CPUS[name]) if name in CPUS else find_board(name)
        return build_firmware(model_of(method), board, link)

    return lambda name, method=DEFAULT_METHOD, link="serial": build(method, name, link)


@pytest.fixture
def bench(firmware_of):
    """A Cortex-M0+ that has just been reset."""
    firmware = firmware_of("cortex-m0plus")
    return unicorn_bench(firmware.program, firmware.board.cpu)


@pytest.fixture(scope="session")
def files(tmp_path_factory, model, rows):
    folder = tmp_path_factory.mktemp("files")
    model.save(folder / "model.json")
    write_log(rows, folder / "log.csv")
    return folder / "model.json", folder / "log.csv"
