"""Saved states in files: one file for a pack, and a folder with a file a string for a bank."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bmsgen.bank.model import Bank
from bmsgen.errors import BmsgenError
from bmsgen.events.health.state_file import build_that_saved, read_state
from bmsgen.fixedpoint.images import STATE_MAGIC, read_image
from bmsgen.models.calibration import Calibration, quantise
from bmsgen.models.model import Model
from bmsgen.outputs import write_file, write_folder


class SavedState(NamedTuple):
    build: Model  # Without the stages that the state's firmware lacks.
    image: bytes


def string_stem(index: int) -> str:
    """Names a string's files. Its own name may be anything, so its place in the C is used."""
    return f"string_{index}"


def holds_states(folder: Path) -> bool:
    return any(folder.glob("string_[0-9]*.bin"))


def read_states(path: Path, model: Model | Bank) -> list[SavedState]:
    if isinstance(model, Model):
        return [_read(path, model)]
    files = _files_in(path, model)
    states = list(map(_read, files, model.strings.values()))
    # A state goes on under any calibration of its shape, so a device would not notice a swap.
    calibrations = [quantise(state.build) for state in states]
    names = {own.identity: name for name, own in zip(model.strings, calibrations, strict=True)}
    for file, state, name, own in zip(files, states, model.strings, calibrations, strict=True):
        identity = _last_calibration(own, state.image)
        if identity != own.identity and identity in names:
            raise BmsgenError(
                f"{file}: is the state of {names[identity]}, in the place of {name}. Number the "
                "files from 0, in the order of the model's strings."
            )
    return states


def _read(path: Path, model: Model) -> SavedState:
    build = build_that_saved(path, model)
    return SavedState(build, read_state(path, quantise(build)))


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
