"""Turns a model into the whole numbers that the device works with."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.fixedpoint.detector import Calibration as Calibration
from bmsgen.fixedpoint.images import header_of
from bmsgen.models.designs import METHODS
from bmsgen.models.model import Model


def quantise(model: Model) -> Calibration:
    design = METHODS[model.method][0](model.pack, model.without)
    design.quantities()  # Raises if the formats chosen for this shape could overflow.
    try:
        with np.errstate(all="ignore"):  # The range check refuses any number that overflows.
            values = design.calibration.values(design.quantise(model.fits))
    except ArithmeticError:
        raise BmsgenError(
            "the model holds a number that is far too large or too small for fixed point. "
            "If it was edited, undo that; or else train again."
        ) from None
    if problem := design.calibration.out_of_range(values):
        raise BmsgenError(
            f"the model does not fit fixed point: {problem}. Either the model was edited, or that "
            "group's channels differ too much: check the group in pack.toml, and train again."
        )
    return Calibration(design, values)


def leaving_out(model: Model, parts: Iterable[str]) -> Model:
    """The model, for C that lacks those parts."""
    known, parts = METHODS[model.method][0].optional_parts, tuple(parts)
    for part in parts:
        if part not in known:
            remedy = f"Choose from: {', '.join(known)}." if known else "Leave --without out."
            raise BmsgenError(f"the method `{model.method}` cannot do without {part!r}. {remedy}")
    return replace(model, without=parts) if parts else model


def each_build(model: Model) -> Iterator[Model]:
    """The model itself, and then for each other choice of stages. Their shapes all differ."""
    stages = [part for part in METHODS[model.method][0].optional_parts if part != "import"]
    yield model
    for count in range(len(stages) + 1):
        yield from (replace(model, without=parts) for parts in combinations(stages, count))


def check_same_stages(state: bytes, firmware: Calibration) -> None:
    """A state of an earlier version has no stages, and any build may import it."""
    _, version, owner_id = header_of(state)
    if version == firmware.design.state.version and owner_id != firmware.state_owner:
        raise BmsgenError(
            "the saved state and the firmware do not have the same stages. Give a state that this "
            "firmware saved, or generate it with the same --without as the state's."
        )


def model_name(model: Model) -> str:
    """Its method, and the identity that its datasheet and its firmware give."""
    return f"{model.method}, 0x{quantise(model).identity:08X}"
