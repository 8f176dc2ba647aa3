"""Programs, verifies and starts a board through pyOCD and a USB debug probe."""

from typing import Any

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.hil.image import Image
from bmsgen.hil.security import refuse_to_lock

# These outrank a pyocd.yaml. Left to itself, pyOCD erases the whole of a locked chip on connecting,
# and drops whatever shares a sector with the firmware.
_OPTIONS = {
    "auto_unlock": False,
    "chip_erase": "sector",
    "keep_unwritten": True,
    "hide_programming_progress": True,
}


def flash_through_pyocd(image: Image, chip: str | None, probe_id: str | None) -> str:
    """Returns the probe's name. Without `chip`, pyOCD knows a Nucleo or micro:bit by its probe."""
    probe = _choose_probe(probe_id)
    name = f"{probe.description} ({probe.unique_id})"
    errors = import_extra("pyocd.core.exceptions", "flash")
    options = _OPTIONS | ({"target_override": chip} if chip else {})
    try:
        with import_extra("pyocd.core.session", "flash").Session(probe, options=options) as session:
            _program(session, image, name)
    except errors.TargetSupportError as error:
        raise BmsgenError(
            f"{name}: pyOCD does not know the chip ({error}). Install its pack, as with "
            "`pyocd pack install stm32f446retx` for a NUCLEO-F446RE, or name it with --chip."
        ) from error
    except (errors.Error, ValueError, OSError) as error:
        raise BmsgenError(
            f"{name}: flashing failed ({error}). Check that the firmware was built for this "
            "board, that no other debugger holds the probe, that the chip is not locked, and "
            "--chip if the probe is separate."
        ) from error
    return name


def _choose_probe(probe_id: str | None) -> Any:
    helper = import_extra("pyocd.core.helpers", "flash").ConnectHelper
    probes = helper.get_all_connected_probes(blocking=False, unique_id=probe_id)
    if not probes:
        raise BmsgenError(
            f"pyOCD finds no debug probe{f' with the ID {probe_id}' if probe_id else ''}. Plug "
            "the board in (on Linux, install pyOCD's udev rules), or give a GDB server with --gdb."
        )
    if len(probes) > 1:
        found = ", ".join(f"{probe.unique_id} ({probe.description})" for probe in probes)
        raise BmsgenError(f"there are several debug probes. Choose one with --probe: {found}.")
    return probes[0]


def _program(session: Any, image: Image, name: str) -> None:
    if session.board.target_type == "cortex_m":  # pyOCD's fallback, which cannot write flash.
        raise BmsgenError(
            f"{name}: this probe does not say which chip it is wired to. Name it with --chip; "
            "`pyocd list --targets` has the names."
        )
    target = session.target
    if target.is_locked():
        raise BmsgenError(
            f"{name}: the chip is locked, and unlocking erases all that it holds. If nothing on it "
            "is needed, run `pyocd erase --mass`, and flash again."
        )

    def read_memory(address: int, count: int) -> bytes:
        return bytes(target.read_memory_block8(address, count))

    loader = import_extra("pyocd.flash.loader", "flash").FlashLoader(session)
    for address, piece in image.pieces.items():
        loader.add_data(address, piece)
    refuse_to_lock(image, read_memory, name, session.board.target_type)
    # Firmware that is half written must not run.
    session.options.set("resume_on_disconnect", False)
    target.reset_and_halt()
    loader.commit()
    image.verify(read_memory, name)
    session.options.set("resume_on_disconnect", True)
    target.reset()
