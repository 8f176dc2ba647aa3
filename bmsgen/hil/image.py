"""What goes into a chip's flash: bytes at addresses, with nothing said about the gaps."""

import io
from collections.abc import Callable, Iterable

from bmsgen.errors import BmsgenError, import_extra

ERASED = b"\xff"

ReadMemory = Callable[[int, int], bytes]  # Of an address and a count.


class Image:
    def __init__(self, pieces: Iterable[tuple[int, bytes]]) -> None:
        """Pieces that touch become one. Raises ValueError if any overlap."""
        self.pieces: dict[int, bytes] = {}
        start = end = -1
        for address, content in sorted(pieces):
            if address < end:
                raise ValueError(f"two parts overlap at {address:#010x}")
            if address > end:
                start = address
            self.pieces[start] = self.pieces.get(start, b"") + content
            end = address + len(content)

    @property
    def size_bytes(self) -> int:
        return sum(map(len, self.pieces.values()))

    @property
    def span(self) -> range:
        last = max(self.pieces)
        return range(min(self.pieces), last + len(self.pieces[last]))

    def gaps(self, within: range) -> list[range]:
        found, start = [], within.start
        for address, piece in self.pieces.items():
            found.append(range(start, min(address, within.stop)))
            start = max(start, address + len(piece))
        return [gap for gap in (*found, range(start, within.stop)) if gap]

    def laid_over(self, start: int, old: bytes) -> bytes:
        """What memory that holds `old` at `start` holds after this image is written."""
        new = bytearray(old)
        for address, piece in self.pieces.items():
            first, end = max(address, start), min(address + len(piece), start + len(old))
            if first < end:
                new[first - start : end - start] = piece[first - address : end - address]
        return bytes(new)

    def as_binary(self) -> bytes:
        """One block, with the gaps filled as erased flash."""
        return self.laid_over(self.span.start, ERASED * len(self.span))

    def as_hex(self) -> str:
        records, text = import_extra("intelhex", "hil").IntelHex(), io.StringIO()
        for address, piece in self.pieces.items():
            records.frombytes(piece, address)
        records.write_hex_file(text)
        return text.getvalue()

    def verify(self, read_memory: ReadMemory, device: str) -> None:
        for address, piece in self.pieces.items():
            found = read_memory(address, len(piece))
            if found != piece:
                first = next(
                    at for at, byte in enumerate(piece) if found[at : at + 1] != bytes([byte])
                )
                raise BmsgenError(
                    f"{device}: the flash differs from the firmware at {address + first:#010x}. "
                    "Check that it was built for this board, and that the flash is not protected."
                )
