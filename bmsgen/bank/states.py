"""Saved states in files: one file for a pack, and a folder with a file a string for a bank."""

from collections.abc import Sequence
from pathlib import Path

from bmsgen.bank.model import Bank
from bmsgen.errors import BmsgenError
from bmsgen.events.health.state_file import read_state
from bmsgen.fixedpoint.images import STATE_MAGIC, read_image
from bmsgen.models.calibration import Calibration, quantise
from bmsgen.models.model import Model
from bmsgen.outputs import write_file, write_folder


def string_stem(index: int) -> str:
    """Names a string's files. Its own name may be anything, so its place in the C is used."""
    return f"string_{index}"


def holds_states(folder: Path) -> bool:
    return any(folder.glob("string_[0-9]*.bin"))


def read_states(path: Path, model: Model | Bank) -> list[bytes]:
    if isinstance(model, Model):
        return [read_state(path, quantise(model))]
    files = _files_in(path, model)
    calibrations = {name: quantise(own) for name, own in model.strings.items()}
    states = list(map(read_state, files, calibrations.values()))
    # A state goes on under any calibration of its shape, so a device would not notice a swap.
    names = {calibration.identity: name for name, calibration in calibrations.items()}
    for file, state, (name, own) in zip(files, states, calibrations.items(), strict=True):
        identity = _last_calibration(own, state)
        if identity != own.identity and identity in names:
            raise BmsgenError(
                f"{file}: is the state of {names[identity]}, in the place of {name}. Number the "
                "files from 0, in the order of the model's strings."
            )
    return states


def _files_in(folder: Path, bank: Bank) -> list[Path]:
    *files, surplus = (folder / _file_name(index) for index in range(len(bank.strings) + 1))
    layout = f"A bank's state is a folder, for this model with {files[0].name} to {files[-1].name}."
    if not folder.is_dir():
        raise BmsgenError(f"{folder}: is no folder. {layout} One string's file goes with --string.")
    for name, file in zip(bank.strings, files, strict=True):
        if not file.is_file():
            raise BmsgenError(f"{file}: there is no saved state for {name}. {layout}")
    if surplus.exists():
        raise BmsgenError(
            f"{surplus}: the model has only {len(files)} strings. Give the model of the bank that "
            "saved these states, or delete the files that are left over from another."
        )
    return files


def _file_name(index: int) -> str:
    return f"{string_stem(index)}.bin"


def _last_calibration(calibration: Calibration, state: bytes) -> int:
    """The identity of the one that the state last ran under."""
    values = read_image(STATE_MAGIC, calibration.state_owner, calibration.design.state, state)
    return int(values.get("input.calibration_id", calibration.identity))


def check_state_output(path: Path, model: Model | Bank) -> None:
    """Before the run, which can take long."""
    if isinstance(model, Bank) and path.is_file():
        raise BmsgenError(f"{path}: is a file, and a bank's state is a folder. Name a folder.")
    if isinstance(model, Model) and path.is_dir():
        raise BmsgenError(f"{path}: is a folder. Give the name of a file for the saved state.")


def write_states(path: Path, images: Sequence[bytes]) -> None:
    if len(images) == 1:
        write_file(path, images[0])
    else:
        files = {_file_name(index): image for index, image in enumerate(images)}
        write_folder(path, files, lambda old: old.read_bytes().startswith(STATE_MAGIC))
