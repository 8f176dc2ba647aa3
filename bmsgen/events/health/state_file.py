"""Reads a saved state from a file, as it comes out of a device's flash."""

from pathlib import Path

from bmsgen.codegen.integration.slots import newest_image
from bmsgen.errors import BmsgenError
from bmsgen.fixedpoint import images
from bmsgen.fixedpoint.detector import Calibration
from bmsgen.methods.tiered.upgrade.state import old_numbers
from bmsgen.models.calibration import each_build, quantise
from bmsgen.models.integer_reference import integer_detector
from bmsgen.models.model import Model

_LARGEST_BYTES = 64 * 2**20
_CHECKSUM_BYTES = _VERSION_BYTES = 4
_ERASED = b"\xff\x00"
_WANTED = "Give the raw bytes that the firmware's save_state wrote, or those of its store's slots"


def is_state_file(path: Path) -> bool:
    """A damaged image may have lost its first bytes, so the name counts too."""
    return path.suffix.lower() == ".bin" or _begins_as_image(path)


def build_that_saved(path: Path, model: Model) -> Model:
    """The model, less the stages that the state's firmware was generated without."""
    image = _newest_image_in(path)
    builds = (
        own for own in each_build(model) if images.owner_of(image) == quantise(own).state_owner
    )
    return next(builds, model)


def read_state(path: Path, calibration: Calibration) -> bytes:
    """The file holds the store's slots, or one image that erased flash may follow."""
    image = _newest_image_in(path)
    layout = calibration.design.state
    length = images.image_bytes(layout)
    if not image.strip(_ERASED):
        raise BmsgenError(f"{path}: is empty or erased: no state was saved there. {_WANTED}.")
    if image.startswith(images.CALIBRATION_MAGIC):
        raise BmsgenError(f"{path}: is a calibration, not a saved state. {_WANTED}.")
    if not image.startswith(images.STATE_MAGIC):
        raise BmsgenError(f"{path}: is no saved state, as it does not begin with BMSS. {_WANTED}.")
    if calibration.design.imports and old_numbers(calibration.design.pack, image):
        # Taken over here, so that any build of the firmware can go on from it.
        reference = integer_detector(calibration)
        reference.restore_state(image)
        return reference.save_state()
    image = _without_padding(image, length)
    try:
        images.read_image(images.STATE_MAGIC, calibration.state_owner, layout, image)
    except images.ForeignImageError:
        raise BmsgenError(
            f"{path}: was saved under another model. Give the model that the device's firmware "
            "was generated from."
        ) from None
    except BmsgenError as error:
        raise BmsgenError(
            f"{path}: {error}. This model's saved state has {length:,} bytes, and the file has "
            f"{path.stat().st_size:,}. Read it from the device again, or take its other copy."
        ) from None
    return image


def _newest_image_in(path: Path) -> bytes:
    if not path.is_file():
        raise BmsgenError(
            f"{path}: there is no such file. Give the file of one saved state, such as the "
            "state.bin in the folder of a watch."
        )
    with path.open("rb") as file:
        dump = file.read(_LARGEST_BYTES)
    return newest_image(dump) or dump


def _without_padding(image: bytes, length: int) -> bytes:
    """Another model's image has another length, and its checksum may end like padding."""
    written = len(image.rstrip(_ERASED))
    ends = (length, *range(written, written + _CHECKSUM_BYTES + 1))
    cuts = (image[:end] for end in ends if end >= written)
    return next(filter(images.is_whole, cuts), image)


def _begins_as_image(path: Path) -> bool:
    """A log's first column may have such a name too, but no version follows it."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        magic, version = file.read(len(images.STATE_MAGIC)), file.read(_VERSION_BYTES)
    is_small = len(version) == _VERSION_BYTES and version.endswith(b"\0\0")
    return magic in (images.STATE_MAGIC, images.CALIBRATION_MAGIC) and is_small
