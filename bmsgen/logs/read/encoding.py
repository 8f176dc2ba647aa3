"""Text in any usual encoding and line end, to blocks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from itertools import chain

from bmsgen.logs import names
from bmsgen.logs.read.origin import Origin

MAX_LINE_BYTES = 1 << 20
_SNIFFED_BYTES = 1 << 16
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp1251")


def in_utf8(origin: Origin, pieces: Iterator[bytes]) -> Iterator[bytes]:
    first = next(pieces, b"")
    encoding = _encoding(origin, first[:_SNIFFED_BYTES])
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    is_wide = "\n".encode(encoding) != b"\n"
    for piece in chain([first], pieces):
        if is_wide or not piece.isascii() or decoder.getstate()[0]:
            piece = decoder.decode(piece).replace("\ufeff", "").encode()
        # Padding after a power cut, and DOS's end mark.
        yield piece.translate(None, b"\0\x1a") if b"\0" in piece or b"\x1a" in piece else piece


def line_blocks(origin: Origin, pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Each block ends with a line feed, but for the last if the file does not."""
    rest = b""
    for piece in in_utf8(origin, pieces):
        text = rest + piece
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, len(text.rstrip(b"\r")))) + 1
        _check_line_length(origin, text)
        if end:
            yield _with_line_feeds(text[:end])
        rest = text[end:]
    if rest:
        yield _with_line_feeds(rest)


def _with_line_feeds(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _check_line_length(origin: Origin, text: bytes) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        stop = start + MAX_LINE_BYTES + 1
        start = max(text.rfind(b"\n", start, stop), text.rfind(b"\r", start, stop)) + 1
        if not start:
            raise origin.error(
                f"has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Give a table with a line for each sample."
            )


def _encoding(origin: Origin, start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    stated = origin.known.stated("encoding")
    text = codecs.getincrementaldecoder("utf-8")(errors="replace").decode(start)
    # Beyond ASCII, nothing else is valid UTF-8 by chance.
    if (stated and "\ufffd" in text and b"\0" not in start) or (
        origin.known.given.encoding and (text.isascii() or "\ufffd" in text)
    ):
        return str(stated)
    opening = start[:512]
    for encoding, high_bytes in (("utf-16-le", opening[1::2]), ("utf-16-be", opening[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and opening.count(0) < 0.6 * len(opening):
            return encoding
    if sum(byte < 9 or 13 < byte < 26 for byte in (start.strip(b"\0") or start)[:512]) > 8:
        raise origin.no_log("is not text, Parquet, Excel, MDF or a CAN log. Export the log as CSV.")
    if 2 * text.count("\ufffd") <= sum(not letter.isascii() for letter in text):
        return "utf-8"
    pages = (origin.known.remembered.encoding or _CODE_PAGES[0], *_CODE_PAGES)
    best = max(pages, key=lambda page: _count_familiar(start.decode(page, "replace")))
    origin.found["encoding"] = best
    return best


def _count_familiar(text: str) -> int:
    """Known words and signs beyond ASCII, which tell code pages apart."""
    patterns = (names.VOLTAGE, names.CELL, names.TEMPERATURE)
    words = [word for pattern in patterns for word in pattern.finditer(text.casefold())]
    return sum(not word[0].isascii() for word in words) + text.count("°") + text.count("℃")
