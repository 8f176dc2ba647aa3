"""Finds the state that the orders are for, and keeps it when they are carried out."""

from collections.abc import Sequence
from pathlib import Path

from bmsgen.errors import BmsgenError
from bmsgen.events.health.state_file import read_state
from bmsgen.fleet.history import History, files_of, read_history, write_history
from bmsgen.methods.tiered.reference import TieredDetector
from bmsgen.outputs import write_file
from bmsgen.service.orders import Order, give


def service_file(
    device: TieredDetector, path: Path, orders: Sequence[Order], output: Path | None
) -> list[Order]:
    """The file itself stays as it is, since it may be all that is left of a returned pack."""
    image = read_state(path, device.calibration)
    if output is None:
        raise BmsgenError(
            f"{path}: a saved state is not changed in place. Name the new file with -o. "
            "For a fleet's pack, give the folder that holds its history instead."
        )
    device.restore_state(image)
    given = give(device, orders)
    write_file(output, device.save_state())
    return given


def service_fleet_pack(
    device: TieredDetector, folder: Path, string: int | None, orders: Sequence[Order]
) -> list[Order]:
    """The orders stay with the newest checkpoint, so a scan that makes it anew repeats them."""
    history_file, state_file = files_of(folder, string)
    history = read_history(history_file)
    if not history.checkpoints:
        raise BmsgenError(
            f"{folder}: has no {history_file.name} from `fleet scan`. Give the pack's folder among "
            "the fleet's states, or the file of a saved state."
        )
    *earlier, newest = history.checkpoints
    try:
        device.restore_state(newest.state)
    except BmsgenError as error:
        raise BmsgenError(
            f"{history_file}: its newest state is damaged, or not of this model ({error}). "
            "Give the model that the pack was last scanned with."
        ) from None
    given = give(device, orders)
    changes = {"state": device.save_state(), "orders": (*newest.orders, *given)}
    newest = newest.model_copy(update=changes)
    write_history(
        history_file,
        History(
            checkpoints=(*earlier, newest), offset_ms=history.offset_ms, landmarks=history.landmarks
        ),
    )
    write_file(state_file, newest.state)
    return given
