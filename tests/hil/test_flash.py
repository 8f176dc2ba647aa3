import json
import socket
from contextlib import nullcontext

import pytest
from pyocd.core.helpers import ConnectHelper
from pyocd.core.soc_target import SoCTarget
from pyocd.coresight.cortex_m import CortexM

from bmsgen.errors import BmsgenError
from bmsgen.hil.emulators.qemu import run_qemu
from bmsgen.hil.flashing.through_gdb import flash_through_gdb
from bmsgen.hil.flashing.through_pyocd import flash_through_pyocd
from bmsgen.hil.image import Image
from bmsgen.hil.run import replay_on_device
from bmsgen.hil.security import refuse_to_lock
from bmsgen.models.calibration import quantise
from bmsgen.models.methods import DEFAULT_METHOD
from bmsgen.models.training import train
from tests.hil import debug_servers as servers
from tests.hil.debug_chip import FLASH, Chip


@pytest.mark.usefixtures("qemu", "gdb")
def test_a_blank_board_is_flashed_replayed_and_recalibrated(
    cli, files, firmware_of, healthy, rows, tmp_path
):
    firmware, folder = firmware_of("microbit"), tmp_path / 'a "folder"; with spaces'
    firmware.write(folder)
    retrained = train(healthy[:7000], DEFAULT_METHOD)
    image = quantise(retrained).image()
    (tmp_path / "new.bin").write_bytes(image)
    (tmp_path / "cut.bin").write_bytes(image[:-9])

    with run_qemu(firmware.board, None) as qemu:
        port = f"socket://{qemu.address('uart')}"
        flashed = cli("flash", folder, "--gdb", qemu.address("stub"))
        assert flashed.returncode == 0 and "Flashed and verified" in flashed.stdout
        result = json.loads(cli("hil", *files, "--until", "20%", "--port", port, "--json").stdout)
        assert (result["samples"], result["mismatches"], result["passed"]) == (24, 0, True)

        assert cli("flash", tmp_path / "new.bin", "--port", port).returncode == 0
        refused = cli("flash", tmp_path / "cut.bin", "--port", port)
        assert refused.returncode == 2 and "refused: it is damaged" in refused.stderr
        assert replay_on_device(retrained, rows[:5], port=port).passed


@pytest.mark.usefixtures("qemu", "gdb")
def test_firmware_that_does_not_arrive_in_flash_is_an_error(firmware_of):
    with (
        run_qemu(firmware_of("microbit").board, None) as qemu,
        pytest.raises(BmsgenError, match="flashing failed|the flash differs"),
    ):
        flash_through_gdb(firmware_of("nucleo-f446re").program.contents, qemu.address("stub"))


@pytest.mark.usefixtures("gdb")
def test_a_server_that_is_not_running_is_explained(firmware_of):
    with socket.socket() as not_listening, pytest.raises(BmsgenError, match="cannot connect"):
        not_listening.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{not_listening.getsockname()[1]}"
        flash_through_gdb(firmware_of("microbit").program.contents, address)


@pytest.mark.parametrize("address", ["| echo", "two words", "a\nquit", ""])
def test_an_address_stays_an_address(address, firmware_of):
    with pytest.raises(BmsgenError, match="not a GDB server's address"):
        flash_through_gdb(firmware_of("microbit").program.contents, address)


# Sectors 0 and 3. The first has bytes of the user's too, and so has one between them.
FIRMWARE = Image([(FLASH, bytes(range(37))), (FLASH + 0xC000, b"the rest")])
USERS_DATA = {0x40: b"serial number", 0x4000: b"calibration", 0x7FFF0: b"at the end"}


@pytest.fixture
def chip(monkeypatch, tmp_path):
    chip = Chip()
    for offset, content in {0: bytes(37), 0xC000: bytes(8), **USERS_DATA}.items():
        chip.flash[offset : offset + len(content)] = content
    chip.probes = [servers.Probe(chip)]
    monkeypatch.setattr(ConnectHelper, "get_all_connected_probes", lambda **_: chip.probes)
    monkeypatch.chdir(tmp_path)  # pyOCD reads its settings from here.
    return chip


@pytest.fixture(params=["pyOCD", "pyOCD's server", "OpenOCD"])
def flash(request, chip):
    def through(server):
        request.getfixturevalue("gdb")
        with server as address:
            flash_through_gdb(FIRMWARE, address)

    return {
        "pyOCD": lambda: flash_through_pyocd(FIRMWARE, servers.CHIP_NAME, None),
        "pyOCD's server": lambda: through(servers.pyocd_server(chip)),
        "OpenOCD": lambda: through(
            servers.openocd_server(chip, request.getfixturevalue("openocd"))
        ),
    }[request.param]


def test_the_chip_is_halted_from_reset_and_only_the_firmware_changes(flash, chip, tmp_path):
    (tmp_path / "pyocd.yaml").write_text("chip_erase: chip")
    expected = bytearray(chip.flash)
    expected[:37], expected[0xC000:0xC008] = range(37), b"the rest"
    flash()
    assert chip.flash == expected
    assert [event for event in chip.events if "erase" in event] == ["erase 0", "erase 3"]
    before_erasing = chip.events[: chip.events.index("erase 0")]
    assert set(before_erasing) == {"reset and halt"}
    assert chip.events[-1] == "reset and run" and not chip.is_halted


def test_firmware_that_is_half_written_is_not_started(chip):
    chip.worn_address = FLASH + 4
    with pytest.raises(BmsgenError, match="the flash differs from the firmware at 0x08000004"):
        flash_through_pyocd(FIRMWARE, servers.CHIP_NAME, None)
    assert chip.is_halted and chip.events[-1] == "erase 3"


def test_pyocd_does_not_erase_a_locked_chip_to_open_it(chip, monkeypatch):
    monkeypatch.setattr(SoCTarget, "is_locked", lambda target: True)
    with pytest.raises(BmsgenError, match="locked, and unlocking erases"):
        flash_through_pyocd(FIRMWARE, servers.CHIP_NAME, None)
    assert chip.probes[0].session.options.get("auto_unlock") is False
    assert chip.events == ["resume"]


@pytest.mark.usefixtures("gdb")
def test_a_halt_that_pyocds_server_only_says_has_failed_stops_the_load(chip, monkeypatch):
    def fails(core, reset_type):
        raise OSError("no answer")

    with servers.pyocd_server(chip) as address, pytest.raises(BmsgenError, match="no answer"):
        monkeypatch.setattr(CortexM, "reset_and_halt", fails)
        flash_through_gdb(FIRMWARE, address)
    assert "erase 0" not in chip.events


def test_pyocd_failures_are_explained(chip):
    def refuses(words, name=servers.CHIP_NAME, image=FIRMWARE):
        with pytest.raises(BmsgenError, match=words):
            flash_through_pyocd(image, name, None)

    refuses("built for this board", image=Image([(FLASH, b"fits"), (0x0900_0000, b"does not")]))
    refuses("Name it with --chip", None)
    refuses("pyocd pack install", "no-such-chip")
    assert set(chip.events) == {"resume"}
    chip.probes *= 2
    refuses("Choose one with --probe")
    chip.probes.clear()
    refuses("finds no debug probe")


@pytest.mark.usefixtures("gdb")
@pytest.mark.parametrize(
    ("monitor_help", "expected"),
    [
        (servers.BLACK_MAGIC_HELP.format("swdp_scan"), ["swdp_scan", "vAttach", "write", "vKill"]),
        (servers.BLACK_MAGIC_HELP.format("swd_scan"), ["swd_scan", "vAttach", "write", "vKill"]),
        (servers.J_LINK_HELP, ["reset", "write", "reset", "go"]),
    ],
    ids=["Black Magic 1.9", "Black Magic 1.10", "J-Link"],
)
def test_each_server_gets_its_own_commands(monitor_help, expected):
    is_attached = "J-Link" in monitor_help
    with servers.mock_server(monitor_help, is_attached) as (address, memory, log):
        flash_through_gdb(Image([(FLASH, b"firmware")]), address)
    assert log == ["help", *expected]
    assert memory == dict(enumerate(b"firmware", FLASH))


OPEN_FIELD = bytes.fromhex("ffffffff ffffffff ffffffff fe7fffff")  # As NXP ships an S32K1.
CODE = bytes.fromhex("70b50446 0d460028 02d02068 616070bd")


@pytest.mark.parametrize(
    ("old", "new", "chip", "words"),
    [
        (OPEN_FIELD, CODE, "", "lock the chip for good, by writing 0x61"),
        (OPEN_FIELD, b"\xff" * 16, "", "lock the chip, by writing 0xff"),
        (CODE[:12] + b"\x02abc", CODE, "s32k144", "for good"),
        (CODE[:12] + b"\x02abc", CODE, "nrf51", None),
        (OPEN_FIELD, CODE, "nrf51", None),  # As our own image leaves a micro:bit.
        (OPEN_FIELD, CODE, "STM32F446RE", None),
        (OPEN_FIELD, CODE, "mcxc444", "give its name, as in --chip"),
        (CODE[:12] + b"\x02abc", CODE, "kinetis", "maker's tool.$"),
        (b"\xff" * 16, CODE, "", None),
        (OPEN_FIELD, b"my  key " + OPEN_FIELD[8:], "k64f", None),
    ],
)
def test_what_would_secure_a_kinetis_or_s32k1_is_refused(old, new, chip, words):
    with pytest.raises(BmsgenError, match=words) if words else nullcontext():
        refuse_to_lock(Image([(0, bytes(0x400) + new)]), lambda at, count: old, "probe", chip)


@pytest.mark.usefixtures("gdb")
def test_a_bin_file_goes_to_its_address_unless_it_locks_the_chip(cli, tmp_path):
    (tmp_path / "code.bin").write_bytes(CODE)
    for at, named, status in ((0x400, [], 2), (0x500, [], 0), (0x400, ["--chip", "nrf51"], 0)):
        with servers.mock_server(servers.J_LINK_HELP, True) as (address, memory, _):
            memory.update(field := dict(enumerate(OPEN_FIELD, 0x400)))
            done = cli(
                "flash", tmp_path / "code.bin", "--address", hex(at), "--gdb", address, *named
            )
        assert done.returncode == status and ("for good" in done.stderr) == bool(status)
        assert memory == field | ({} if status else dict(enumerate(CODE, at)))
