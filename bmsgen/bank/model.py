"""A bank's trained model, and its file, which holds each string's model whole."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError

from bmsgen.bank.wording import told_once
from bmsgen.errors import BmsgenError
from bmsgen.logs.notes import listed
from bmsgen.models.model import BANK_FORMAT, DAMAGE_REMEDY, Model, model_of, read_json
from bmsgen.outputs import write_file
from bmsgen.pack.settings import Strict

VERSION = 1


@dataclass(frozen=True)
class Bank:
    """The models of strings in parallel."""

    strings: dict[str, Model]  # By name, in the order in which the C counts them.
    # Each string's current in training, in percent of an even share, where that is known.
    shares_percent: dict[str, float] = field(default_factory=dict)

    @property
    def first(self) -> Model:
        return next(iter(self.strings.values()))

    @property
    def method(self) -> str:
        return self.first.method

    @property
    def any_pack(self) -> bool:
        return self.first.any_pack

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.any_pack:  # They are the type's.
            return self.first.warnings
        return tuple(told_once({name: model.warnings for name, model in self.strings.items()}))

    def to_json(self) -> str:
        def entry(name: str, model: Model) -> str:
            facts = {"name": name, "share_percent": self.shares_percent.get(name)}
            opening = json.dumps(facts, ensure_ascii=False).removesuffix("}")
            return f'{opening}, "model": {model.to_json().rstrip()}}}'

        entries = ",\n".join(entry(name, model) for name, model in self.strings.items())
        top = f'{{"format": "{BANK_FORMAT}", "version": {VERSION}, "strings": ['
        return f"{top}\n{entries}\n]}}\n"

    def save(self, path: str | PathLike[str]) -> None:
        write_file(Path(path), self.to_json())


class _Entry(Strict):
    name: Annotated[str, Field(pattern=r"\S")]
    share_percent: PositiveFloat | None = None
    model: dict[str, object]


class _BankFile(Strict):
    format: str
    version: PositiveInt
    strings: Annotated[tuple[_Entry, ...], Field(min_length=2)]


def load_model(path: str | PathLike[str]) -> Model | Bank:
    """Read and check a file that `Model.save` or `Bank.save` wrote."""
    content = read_json(Path(path))
    if not isinstance(content, dict) or content.get("format") != BANK_FORMAT:
        return model_of(content, path)
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise BmsgenError(
            f"{path}: is a newer model of a bank (format version {version}; this bmsgen reads up "
            f"to {VERSION}). Upgrade bmsgen, or train again with this one."
        )
    try:
        entries = _BankFile.model_validate(content).strings
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise BmsgenError(
            f"{path}: the model is damaged at {place}: {first['msg']}. {DAMAGE_REMEDY}"
        ) from error
    strings = {entry.name: model_of(entry.model, f"{path}, {entry.name}") for entry in entries}
    if problem := _inconsistency(strings, len(entries)):
        raise BmsgenError(f"{path}: the model is damaged: {problem}. {DAMAGE_REMEDY}")
    return Bank(strings, {e.name: e.share_percent for e in entries if e.share_percent})


def _inconsistency(strings: dict[str, Model], entries: int) -> str | None:
    models = strings.values()
    if len(strings) < entries:
        return "two strings have one name"
    if len({(model.method, model.any_pack) for model in models}) > 1:
        return "its strings were not trained together"
    if not all(model.pack.training_log and model.pack.training_log.string for model in models):
        return "one of its models is not that of a string"
    return None


def load_chosen(path: Path, string: str | None) -> Model | Bank:
    """`string` picks one of a bank's strings."""
    model = load_model(path)
    if string is None:
        return model
    if isinstance(model, Model):
        raise BmsgenError(f"{path}: is the model of a single string. Leave --string out.")
    if string not in model.strings:
        names = listed(list(model.strings))
        raise BmsgenError(f"{path}: has no string {string!r}. Give --string one of {names}.")
    return model.strings[string]


def load_string(path: Path, string: str | None, job: str) -> Model:
    return one_string(load_chosen(path, string), job)


def one_string(model: Model | Bank, job: str) -> Model:
    """For a `job` that takes no bank."""
    if isinstance(model, Bank):
        name = next(iter(model.strings))
        raise BmsgenError(
            f"{job} takes one string, and the model is that of a bank. Choose a string, as with "
            f"--string {name!r}, or with `bank.strings[{name!r}]` in Python."
        )
    return model
