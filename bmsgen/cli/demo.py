"""`bmsgen demo`: the whole job on a simulated pack, told step by step."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import options

if TYPE_CHECKING:
    from bmsgen.detectors.model import Model
    from bmsgen.pack.recording import Recording

_GROUPS = 4
_HEALTHY_HOURS, _FAULTY_HOURS = 24, 12
_CELL, _MAGNITUDE, _ONSET_S = "V_18", 0.8, 5 * 3600
# A row a second. The Python references and the emulator are slow, so they get only these.
_ONSET_ROWS = slice(_ONSET_S - 300, _ONSET_S + 1500)


def command(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for what it makes.")
    ] = Path("bmsgen-demo"),
    method: options.Method = None,
) -> None:
    """Go from a simulated pack to verified firmware; needs no files."""
    from bmsgen.cli.detect import print_detection
    from bmsgen.codegen.render import generate
    from bmsgen.detectors.training import train
    from bmsgen.lockstep.compare import verify
    from bmsgen.logs.writing import write_log
    from bmsgen.replay.detect import detect
    from bmsgen.replay.wording import moment, span
    from bmsgen.report.detection import write_detection_report
    from bmsgen.simulation import Fault, simulate

    method = options.chosen_method(method, None)
    _step(1, "Simulate a healthy pack")
    healthy = simulate(_HEALTHY_HOURS, groups=_GROUPS)
    write_log(healthy, output / "healthy.parquet")
    shape = f"{len(healthy.pack.cells)} cells and {len(healthy.pack.probes)} probes"
    _say(f"{_HEALTHY_HOURS} h of {shape}: {output / 'healthy.parquet'}")

    _step(2, f"Train the `{method}` detector")
    model = train(healthy, method)
    model.save(output / "model.json")
    options.print_warnings(model.warnings)
    _say(f"{len(model.groups)} groups: {output / 'model.json'}")

    _step(3, f"Inject an internal short into {_CELL} on the next day, at {moment(_ONSET_S, None)}")
    short = Fault("internal-short", (_CELL,), _MAGNITUDE, start_s=_ONSET_S)
    faulty = simulate(_FAULTY_HOURS, groups=_GROUPS, skip_hours=_HEALTHY_HOURS, faults=(short,))
    write_log(faulty, output / "faulty.parquet")
    _say(f"{_FAULTY_HOURS} h: {output / 'faulty.parquet'}")

    _step(4, "Generate fixed-point C")
    generate(model, output / "firmware")
    _say(f"C99, integers only, no heap: {output / 'firmware'}")

    _step(5, "Verify the C against the Python reference around the onset, bit for bit")
    verification = verify(model, faulty[_ONSET_ROWS])
    _say(f"{verification.samples:,} samples, {verification.mismatches:,} mismatches")

    _step(6, "Detect, with that C")
    detection = detect(model, faulty)
    print_detection(detection, model.pack)
    title = f"simulated pack, with an internal short in {_CELL} from {moment(_ONSET_S, None)}"
    write_detection_report(model, faulty, detection, output / "report.html", title=title)
    found = [e for e in detection.events if e.channel == _CELL and e.start_s >= _ONSET_S]
    delay = found and span(found[0].start_s - _ONSET_S)
    _say(f"{_CELL} is named {delay} after the short began." if found else f"{_CELL} is missed.")
    _say(f"Open {output / 'report.html'} to see it.")

    _step(7, "Replay the onset on an emulated Cortex-M0+")
    device_agrees = _replay(model, faulty[_ONSET_ROWS])
    raise typer.Exit(0 if found and device_agrees and not verification.mismatches else 1)


def _replay(model: Model, onset: Recording) -> bool:
    if not all(map(importlib.util.find_spec, ("ziglang", "unicorn", "elftools"))):
        _say('Left out: it needs the emulator. In your copy of bmsgen, run: pip install ".[hil]"')
        return True
    from bmsgen.hil.run import replay_on_device

    replay = replay_on_device(model, onset, target="cortex-m0plus")
    _say(replay.summary())
    return replay.passed


def _step(number: int, title: str) -> None:
    typer.secho("\n" * (number > 1) + f"[{number}/7] {title}", bold=True)


def _say(text: str) -> None:
    print(options.printable(text), flush=True)
