"""A trained model, and its file."""

import json
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, ValidationError

from bmsgen.detectors.channels import Floats
from bmsgen.detectors.fit import Fit, PackFit
from bmsgen.errors import BmsgenError
from bmsgen.models.methods import METHODS
from bmsgen.outputs import write_file
from bmsgen.pack.description import Pack, Strict
from bmsgen.version import __version__

FORMAT = "bmsgen-model"
BANK_FORMAT = "bmsgen-bank"
VERSION = 3
_LARGEST_FILE_BYTES = 256 * 2**20
_TOP_BYTES = 1024
DAMAGE_REMEDY = "Restore the file, or run `bmsgen train` again."
# A list of numbers or of strings, as json.dumps indents it.
_FLAT_LIST = re.compile(r'\[\n(?: *(?:[-+.\de]+|"(?:[^"\\\n]|\\.){0,40}"),?\n)+ *\]')


@dataclass(frozen=True)
class Model:
    """A pack's description, and a fit for each of its groups."""

    method: str
    pack: Pack
    period_s: float  # The median time step of the training rows.
    rows: int
    groups: tuple[Fit, ...]
    warnings: tuple[str, ...] = ()
    whole: PackFit | None = None
    bmsgen_version: str | None = __version__  # That trained it. None in a file before version 3.
    without: tuple[str, ...] = ()  # The parts that its C leaves out. No file holds this.

    @property
    def fits(self) -> PackFit | tuple[Fit, ...]:
        """What the method's detector is made from."""
        return self.whole or self.groups

    @property
    def any_pack(self) -> bool:
        """Whether it serves every pack of a type, and not one physical pack."""
        return self.whole is not None and self.whole.any_pack

    def baseline(self, group: int) -> Floats:
        """Each channel's usual offset from its group, in input counts."""
        unit = self.pack.device.shown_per_count(self.pack.groups[group].signal)
        return np.array(self.groups[group].mu_r, np.float64) / unit

    def to_json(self) -> str:
        names = (group.name for group in self.pack.groups)
        content = {
            "format": FORMAT,
            "version": VERSION,
            "bmsgen_version": self.bmsgen_version,
            "method": self.method,
            "period_s": self.period_s,
            "rows": self.rows,
            "warnings": self.warnings,
            "pack": self.pack.model_dump(mode="json", exclude_none=True),
            "fits": {
                name: fit.model_dump(mode="json")
                for name, fit in zip(names, self.groups, strict=True)
            },
        }
        if self.whole:
            content["whole"] = self.whole.model_dump(mode="json", exclude_none=True)
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        return _FLAT_LIST.sub(_on_one_line, text) + "\n"

    def save(self, path: str | PathLike[str]) -> None:
        write_file(Path(path), self.to_json())


def _on_one_line(flat_list: re.Match[str]) -> str:
    return "[" + " ".join(line.strip() for line in flat_list[0].split("\n")[1:-1]) + "]"


class _ModelFile(Strict):
    format: str
    version: int
    bmsgen_version: str | None = None
    method: str
    period_s: NonNegativeFloat
    rows: NonNegativeInt
    warnings: tuple[str, ...] = ()
    pack: Pack
    fits: dict[str, dict[str, Any]]
    whole: dict[str, Any] | None = None


def load_model(path: str | PathLike[str]) -> Model:
    """Read and check a file that `Model.save` wrote."""
    return model_of(read_json(Path(path)), path)


def model_of(content: object, path: str | PathLike[str]) -> Model:
    """`path` is for the messages."""
    if isinstance(content, dict) and content.get("format") == BANK_FORMAT:
        raise BmsgenError(f"{path}: is the model of a bank, and this job takes that of one string.")
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise BmsgenError(
            f"{path}: is not a bmsgen model. The model that `bmsgen train` wrote goes first; "
            "logs come after it, and a pack.toml goes with --pack."
        )
    version: Any = content.get("version")
    if type(version) not in (int, float) or not version >= 1:
        raise BmsgenError(f"{path}: the model is damaged: it has no valid version. {DAMAGE_REMEDY}")
    if version > VERSION:
        raise BmsgenError(
            f"{path}: is a newer model (format version {version}; this bmsgen reads up to "
            f"{VERSION}). Upgrade bmsgen, or train again with this one."
        )
    place: tuple[str, ...] = ()
    try:
        file = _ModelFile.model_validate(content)
        if file.method not in METHODS:
            raise BmsgenError(
                f"{path}: uses the method {file.method!r}, and this bmsgen knows "
                f"{', '.join(METHODS)}. Upgrade bmsgen, or train again with this one."
            )
        if odd := set(file.fits) ^ {group.name for group in file.pack.groups}:
            raise ValueError(f"the group {min(odd)!r} is not in both `pack` and `fits`")
        fits = []
        for group in file.pack.groups:
            place = ("fits", group.name)
            fits.append(METHODS[file.method].fit_type.model_validate(file.fits[group.name]))
            fits[-1].check(len(group.channels))
        place, whole = ("whole",), None
        if whole_type := METHODS[file.method].whole_type:
            upgrade = METHODS[file.method].from_version_2 if version < VERSION else None
            stored = file.whole or {}
            whole = upgrade(stored, file.pack) if upgrade else whole_type.model_validate(stored)
            whole.check(file.pack)
        elif file.whole is not None:
            raise ValueError(f"the method {file.method!r} has no such part")
    except ValueError as error:
        problem = str(error)
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            place += tuple(map(str, first["loc"]))
            problem = first["msg"].removeprefix("Value error, ")
        where = f" at {'.'.join(place)}" if place else ""
        raise BmsgenError(
            f"{path}: the model is damaged{where}: {problem}. {DAMAGE_REMEDY}"
        ) from error
    return Model(
        file.method,
        file.pack,
        file.period_s,
        file.rows,
        tuple(fits),
        file.warnings,
        whole,
        file.bmsgen_version,
    )


def read_json(path: Path) -> object:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise BmsgenError(
            f"{path}: cannot read the model ({error.strerror}). "
            "Give the file that `bmsgen train` wrote."
        ) from error
    if not data.strip():
        raise BmsgenError(f"{path}: the model file is empty. {DAMAGE_REMEDY}")
    if len(data) > _LARGEST_FILE_BYTES or not _may_be_a_model(data[:_TOP_BYTES]):
        return None
    try:
        return json.loads(data)  # Takes UTF-8, -16 and -32, with or without a byte-order mark.
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and FORMAT not in error.doc:  # A log of JSON lines.
            return None
        problem = f"cut short or damaged at line {error.lineno}: {error.msg}"
    except UnicodeDecodeError:
        problem = "damaged, or not saved as UTF-8"
    except (ValueError, RecursionError):
        problem = "damaged: a number or a list in it has no end"
    raise BmsgenError(f"{path}: the model is {problem}. {DAMAGE_REMEDY}")


def _may_be_a_model(top: bytes) -> bool:
    text = top.decode("ascii", "ignore").replace("\0", "")  # Whatever the encoding.
    return text.lstrip().startswith("{") or FORMAT in text
