"""The frame around a calibration or a saved state. docs/reference/formats.md describes it."""

import struct
import zlib

from bmsgen.errors import BmsgenError
from bmsgen.fixedpoint.layout import Layout, Values

CALIBRATION_MAGIC = b"BMSC"
STATE_MAGIC = b"BMSS"
_HEADER = struct.Struct("<4sII")
_CHECKSUM = struct.Struct("<I")


class ForeignImageError(BmsgenError):
    """The image is whole, but belongs to something else."""


def image_bytes(layout: Layout) -> int:
    return _HEADER.size + layout.dtype.itemsize + _CHECKSUM.size


def write_image(magic: bytes, owner_id: int, layout: Layout, values: Values) -> bytes:
    body = _HEADER.pack(magic, layout.version, owner_id) + layout.encode(values)
    return body + _CHECKSUM.pack(zlib.crc32(body))


def checksum(image: bytes) -> int:
    return zlib.crc32(image[: -_CHECKSUM.size])


def is_whole(image: bytes) -> bool:
    is_framed = len(image) >= _HEADER.size + _CHECKSUM.size
    return is_framed and image.endswith(_CHECKSUM.pack(checksum(image)))


def header_of(image: bytes) -> tuple[bytes, int, int]:
    """The magic, the version, and the identity of what it belongs to."""
    magic, version, owner_id = _HEADER.unpack_from(image)
    return magic, version, owner_id


def owner_of(image: bytes) -> int | None:
    """None if it is too short to say."""
    return header_of(image)[2] if len(image) >= _HEADER.size else None


def read_image(magic: bytes, owner_id: int, layout: Layout, image: bytes) -> Values:
    """Accepts just what the C loaders accept."""
    if not image.startswith(magic) or not is_whole(image):
        raise BmsgenError("the image is damaged: its length or its checksum is wrong")
    _, version, found_id = header_of(image)
    if version != layout.version:
        raise BmsgenError(
            f"the image has format version {version}; this bmsgen reads {layout.version}"
        )
    if found_id != owner_id:
        raise ForeignImageError("the image is for another pack shape, method or calibration")
    if len(image) != image_bytes(layout):
        raise BmsgenError("the image is damaged: its length is wrong")
    values = layout.decode(image[_HEADER.size : -_CHECKSUM.size])
    if problem := layout.out_of_range(values):
        raise BmsgenError(f"the image is out of range: {problem}")
    return values
