"""The detector that step_cost.py sets beside ours: emlearn's Mahalanobis distance."""

import importlib.util
from pathlib import Path

import jinja2
import numpy as np


def in_shown_units(rows):
    """[rows, groups, channels], in mV and °C."""
    device = rows.pack.device
    units = [device.shown_per_count(group.signal) for group in rows.pack.groups]
    return np.stack([rows.readings(group) * unit for group, unit in enumerate(units)], axis=1)


def emlearn_sources(training):
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters["c"] = _initialiser
    source = templates.get_template("emlearn.c.j2").render(
        envelopes=list(_envelopes(training)), size=training.pack.largest_group
    )
    return {"rival.c": source} | _emlearn_headers()


def _initialiser(values):
    if np.ndim(values):
        return "{ " + ", ".join(map(_initialiser, values)) + " }"
    return f"{values:.8e}f"


def _envelopes(training):
    """Each group's mean and inverse covariance, and a boundary around 99.9% of its rows."""
    for readings in in_shown_units(training).swapaxes(0, 1):
        residuals = readings - readings.mean(axis=1, keepdims=True)
        means = residuals.mean(axis=0)
        precision = np.linalg.pinv(np.cov(residuals.T), rcond=1e-9, hermitian=True)
        centred = residuals - means
        yield -np.quantile((centred @ precision * centred).sum(axis=1), 0.999), means, precision


def _emlearn_headers():
    """The package's own, with the little of libc that they declare and the detector never calls."""
    folder = Path(importlib.util.find_spec("emlearn").origin).parent
    names = ("eml_distance.h", "eml_common.h", "eml_log.h")
    return {name: (folder / name).read_text() for name in names} | {"stdio.h": "", "stdlib.h": ""}
