"""Turns a model into the whole numbers that the device works with."""

import numpy as np

from bmsgen.detectors.model import Model
from bmsgen.errors import BmsgenError
from bmsgen.fixedpoint.detector import Calibration as Calibration
from bmsgen.fixedpoint.methods import METHODS


def quantise(model: Model) -> Calibration:
    design = METHODS[model.method][0](model.pack)
    design.quantities()  # Raises if the formats chosen for this shape could overflow.
    with np.errstate(all="ignore"):  # What an edited model overflows, the range check refuses.
        values = design.calibration.values(design.quantise(model.fits))
    if problem := design.calibration.out_of_range(values):
        raise BmsgenError(
            f"the model does not fit fixed point: {problem}. Either the model was edited, or that "
            "group's channels differ too much: check the group in pack.toml, and train again."
        )
    return Calibration(design, values)
