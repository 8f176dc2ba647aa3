"""Puts the tiered method's plain C files together, with the constants that they use."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bmsgen.methods.tiered import constants, derived
from bmsgen.methods.tiered.design import TieredDesign
from bmsgen.resources import resource_folder

_LEDGER = ("kalman", "ledger_pack", "ledger", "ledger_round", "ledger_reading")
_FILES = (
    "arithmetic", "numbers", "input", "rounds", "runaway", "guard", "change", *_LEDGER, "record",
    "events", "usage", "schedule", "step", "service", "self_test",
)  # fmt: skip
_OPTIONAL = {"change": ("change",), "ledger": _LEDGER}


class Define(NamedTuple):
    name: str
    text: str
    comment: str


def library_text(design: TieredDesign) -> str:
    """A stage that is left out is replaced by a file whose functions find nothing."""
    stand_ins = {name: f"without_{stage}" for stage in design.without for name in _OPTIONAL[stage]}
    return runtime_text(*dict.fromkeys(stand_ins.get(name, name) for name in _FILES))


def runtime_text(*names: str) -> str:
    folder = resource_folder("c_runtime") / "tiered"
    return "\n".join((folder / f"{name}.c").read_text("utf-8") for name in names)


def defines(design: TieredDesign, text: str, *, tuned: bool) -> Iterator[Define]:
    """The tuned constants that the text uses, or the others."""
    words = set(re.findall(r"\w+", text))
    plain, scaled = derived.Constants(**vars(constants.TUNED)), derived.in_scale(design.scale)
    for name, reason in derived.reasons().items():
        if name in words and hasattr(constants.TUNED, name) == tuned:
            shown, number = getattr(plain, name), getattr(scaled, name)
            if isinstance(shown, float):
                yield Define(
                    name, f"((int32_t){number})", f"{_shown(name, shown)}. {reason}".strip(". ")
                )
            else:
                is_time = name.endswith(("_ms", "_s"))
                yield Define(name, f"((int32_t){number})" if is_time else f"{number}u", reason)


def _shown(name: str, value: float) -> str:
    unit = name.rpartition("_")[2]
    if unit == "h" and value < 1:
        return f"{3600 * value:.3g} s"
    return f"{value:.4g} {unit}" if unit in ("h", "mV", "degC", "percent") else f"{value:.4g}"


def template_facts(design: TieredDesign) -> dict[str, object]:
    text = library_text(design)
    scaled = derived.in_scale(design.scale)
    used = f"{text} CELL_SMOOTHING_h CELL_CEILING_mV"
    used += " PROBE_SMOOTHING_h PROBE_CEILING_degC" * bool(design.pack.probes)
    return {
        "library": text,
        "tuned": list(defines(design, used, tuned=True)),
        "derived": list(defines(design, used, tuned=False)),
        "tables": {n: t.tolist() for n, t in derived.tables(design.scale).items() if n in text},
        "scaled": scaled,
    }
