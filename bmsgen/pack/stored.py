"""Reads what bmsgen keeps between runs and cannot work out again."""

from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import Field, ValidationError

from bmsgen.errors import BmsgenError
from bmsgen.pack.settings import Strict
from bmsgen.pack.text import decode

Count = Annotated[int, Field(ge=0, lt=2**53)]  # Sums of a few still fit 64 bits.
Stored = TypeVar("Stored", bound=Strict)


def read_or_refuse(path: Path, kind: type[Stored], owner: str) -> Stored:
    """A missing file gives the defaults. `owner` is what would start afresh without the file."""
    if not path.exists():
        return kind()
    try:
        return kind.model_validate_json(decode(path.read_bytes()))
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise BmsgenError(
            f"{path}: is damaged{f' at `{place}`' if place else ''}, or from a later bmsgen. "
            f"Restore it or upgrade bmsgen, or delete it to let the {owner} start afresh."
        ) from None
