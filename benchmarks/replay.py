"""Times `bmsgen hil` on a whole log, checks its events against `detect`, and prints Markdown.

    python benchmarks/replay.py LOG [--methods tiered] [--devices cortex-m0plus microbit]

Each model is trained on the log's first 40%. Run it on a quiet Linux machine.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from workstation import BMSGEN, heading, measure, row

from bmsgen.hil.building.cpus import CPUS


def main(log, methods, devices, folder):
    heading("Method", "Device", "Samples", "Mismatches", "Events", "Mean step", "Whole command")
    for method in methods:
        model = folder / f"{method}.json"
        measure(*BMSGEN, "train", log, "--method", method, "--until", "40%", "-o", model)
        events = json.loads(measure(*BMSGEN, "detect", model, log, "--json").output)["events"]
        for device in devices:
            kind = "--target" if device in CPUS else "--board"
            cost = measure(*BMSGEN, "hil", model, log, kind, device, "--json", empty_cache=True)
            replay = json.loads(cost.output)
            if replay["events"] != events:
                sys.exit(f"`{method}` on {device} does not raise the events of `detect`.")
            counts = f"{replay['samples']:,}", replay["mismatches"], len(events)
            step = f"{replay['instructions']['mean']:,.0f} instructions"
            row(f"`{method}`", f"`{device}`", *counts, step, cost)
    print("\nEach starts with an empty cache, and raises the same events as `detect`.")
    print(f"\n`bmsgen demo`: {measure(*BMSGEN, 'demo', '-o', folder / 'demo', empty_cache=True)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("log", type=Path)
    parser.add_argument("--methods", nargs="+", default=["tiered"])
    parser.add_argument("--devices", nargs="+", default=["cortex-m0plus"], help="CPUs or boards")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.log, options.methods, options.devices, Path(scratch))
