"""A bank's folder of C: the code once, and a calibration for each string."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bmsgen.bank.model import Bank
from bmsgen.bank.states import string_stem
from bmsgen.codegen.integration.files import Integration
from bmsgen.codegen.render import Files, render, write_generated
from bmsgen.codegen.self_test import known_answer
from bmsgen.codegen.templating import fill
from bmsgen.detectors.channels import group_sizes
from bmsgen.errors import BmsgenError
from bmsgen.lockstep.firmware import Firmware
from bmsgen.models.calibration import Calibration, leaving_out, quantise
from bmsgen.models.model import Model

_ONE_BY_ONE = "Generate each string's own firmware, with --string NAME."


def for_model(integration: Integration, model: Model | Bank) -> Integration:
    """Adds a bank's strings, and refuses what serves only one string."""
    if isinstance(model, Model):
        return integration
    if integration.adapter not in (None, "foxbms"):
        raise BmsgenError(f"the {integration.adapter} adapter takes one string. {_ONE_BY_ONE}")
    if integration.can_id is not None:
        raise BmsgenError(f"the CAN status message is that of one string. {_ONE_BY_ONE}")
    return replace(integration, strings={name: own.pack for name, own in model.strings.items()})


def without(model: Model | Bank, parts: Sequence[str]) -> Model | Bank:
    if isinstance(model, Model):
        return leaving_out(model, parts)
    return replace(model, strings={n: leaving_out(own, parts) for n, own in model.strings.items()})


def generate(
    model: Model | Bank, folder: Path, prefix: str, integration: Integration
) -> list[Path]:
    """Write the folder, whole or not at all. Returns the files' paths."""
    integration = for_model(integration, model)
    if isinstance(model, Model):
        return write_generated(folder, render(model, prefix, integration))
    return write_generated(folder, _render_bank(model, prefix, integration))


def _render_bank(bank: Bank, prefix: str, integration: Integration) -> Files:
    """The first string's folder, with the other strings' calibrations beside its own."""
    calibrations = [quantise(model) for model in bank.strings.values()]
    _require_one_shape(bank, calibrations)
    design, tables, files = calibrations[0].design, _tables(prefix, calibrations), Files()
    for index, (table, calibration) in enumerate(zip(tables, calibrations, strict=True)):
        own = _own_name(prefix, index)
        files[f"{own}.bin"] = calibration.image()
        if table == own:
            files[f"{own}.c"] = fill(
                "calibration.c.j2", calibration.design, prefix, calibration=calibration,
                table=table, header=f"{prefix}_bank.h",
            )  # fmt: skip
    strings = [
        {"name": name, "table": table, "identity": own.identity, "pack": own.design.pack}
        for name, table, own in zip(bank.strings, tables, calibrations, strict=True)
    ]
    for suffix in ("h", "c"):
        files[f"{prefix}_bank.{suffix}"] = fill(
            f"bank/bank.{suffix}.j2", design, prefix, strings=strings
        )
    sources = tuple(name for name in files if name.endswith(".c"))
    return render(bank.first, prefix, replace(integration, bank_sources=sources)) | files


def _own_name(prefix: str, index: int) -> str:
    return f"{prefix}_{string_stem(index)}_calibration"


def _tables(prefix: str, calibrations: Sequence[Calibration]) -> list[str]:
    """Each string's const table. Strings with the same numbers, as in a type's model, share one."""
    tables = {calibrations[0].identity: f"{prefix}_calibration"}
    return [
        tables.setdefault(calibration.identity, _own_name(prefix, index))
        for index, calibration in enumerate(calibrations)
    ]


def _require_one_shape(bank: Bank, calibrations: Sequence[Calibration]) -> None:
    def shape(name: str) -> str:
        pack = bank.strings[name].pack
        sizes = ", ".join(map(str, group_sizes(pack)))
        return (
            f"{name} has {len(pack.cells)} cells and {len(pack.probes)} probes in groups of {sizes}"
        )

    first = next(iter(bank.strings))
    for name, calibration in zip(bank.strings, calibrations, strict=True):
        if calibration.design.shape_id != calibrations[0].design.shape_id:
            raise BmsgenError(
                f"one code cannot serve strings of two shapes: {shape(first)}, and {shape(name)}. "
                "Train them with the same groups, or generate each by itself with --string NAME."
            )


def read_firmwares(folder: Path, models: Sequence[Model]) -> list[Firmware]:
    """For each string, the folder as it is, with that string's table in the first one's place."""
    first = Firmware.read(folder, models[0])
    if len(models) == 1:
        return [first]
    prefix = first.prefix
    calibrations = [quantise(replace(model, without=first.without)) for model in models]
    usual, firmwares = f"{prefix}_calibration", []
    for index, table in enumerate(_tables(prefix, calibrations)):
        sources = first.sources
        if table != usual:
            renamed = f"#define {table} {usual}\n".encode() + _read(folder / f"{table}.c")
            answer = (
                f"const uint32_t {prefix}_known_answer = {known_answer(calibrations[index])}u;\n"
            )
            header = f"{prefix}_bank.h"
            sources = sources | {
                f"{usual}.c": renamed + answer.encode(),
                header: _read(folder / header),
            }
        firmwares.append(
            replace(first, sources=sources, image=_read(folder / f"{_own_name(prefix, index)}.bin"))
        )
    return firmwares


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BmsgenError(
            f"{path}: cannot read it ({error.strerror}). Give the whole folder that "
            "`bmsgen generate` wrote for this bank, or name its one string with --string."
        ) from error
