"""Frama-C's Eva proves the C free of overflow and bad access, but for what docs/safety.md lists."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import jinja2

from bmsgen.fixedpoint.calibration import quantise
from tests.checks.shapes import EFFORT, SOURCES, every_method, generated, model_of
from tests.checks.tools import planted, planted_in_step, run, write

DRIVER = Path(__file__).with_name("eva_driver.c.j2")
SAFETY_PAGE = Path(__file__).parents[2] / "docs" / "safety.md"

# The image code is the same for every shape, and Eva goes through it byte by byte.
RUNS = (
    ("small", "x86_32", ("step", "step_group", "relearn", "init", "images")),
    ("small", "x86_16", ("step",)),
    ("odd", "x86_32", ("step", "relearn")),
    ("large", "x86_32", ("step",)),
)
# The wide shape has every pattern. The large one has only longer sums, and takes a minute more.
_CALLS = ("step", "relearn", "clear_runaway", "read_ledger")
TIERED_RUNS = (
    ("small", "x86_32", (*_CALLS, "step_group", "init", "images")),
    ("odd", "x86_16", _CALLS),
    ("large" if EFFORT > 1 else "wide", "x86_32", ("step",)),
)
OPTIONS = (
    "-warn-unsigned-overflow",
    "-warn-signed-downcast",
    "-eva-auto-loop-unroll=200",
    "-eva-plevel=20000",
    "-eva-subdivide-non-linear=20",
    "-eva-octagon-through-calls",
    "-eva-no-print",
    "-eva-verbose=0",
)
# More precision costs time, so only these functions get it: relations between variables,
RELATIONS = {
    "low_pass": "octagon",
    "chart": "octagon",
    "reduced": "octagon",
    "distance": "octagon",
    "watch_sensors": "octagon",
    "quotient": "octagon",
}
# and a number of paths that are kept apart.
PATHS = {
    "filter_gain": 20,
    "read_number": 9,
    **dict.fromkeys(("crc_bytes", "encode", "decode", "in_range"), 9999),
}


class Spot(NamedTuple):
    function: str
    alarm: str
    text: str  # Eva's spots have their whole line, and the page's have a part of it.

    def covers(self, other):
        return self[:2] == other[:2] and self.text in other.text


def undecided(folder, method, shape, machine, entries, files):
    template = jinja2.Template(DRIVER.read_text(), trim_blocks=True)
    driver = template.render(design=quantise(model_of(method, shape)).design, entries=entries)
    write(folder, files | {"driver.c": driver})
    code = "".join(text for name, text in files.items() if name.endswith((".c", ".h")))
    defined = set(re.findall(r"^static .*?(\w+)\(", code, re.MULTILINE))
    relations = [f"{domain}:{name}+" for name, domain in RELATIONS.items() if name in defined]
    paths = [f"{name}:{count}" for name, count in PATHS.items() if name in defined]
    run(
        folder,
        "frama-c",
        *("-machdep", machine, "-main", "drive", "driver.c", *SOURCES[1:], "-eva", *OPTIONS),
        *("-eva-domains-function", ",".join(relations), "-eva-slevel-function", ",".join(paths)),
        *("-then", "-report-csv", "report.csv"),
    )
    with (folder / "report.csv").open(encoding="utf-8") as report:
        rows = list(csv.DictReader(report, delimiter="\t"))

    def line_of(row):
        lines = (folder / row["directory"] / row["file"]).read_text().splitlines()
        return lines[int(row["line"]) - 1].strip()

    ours = [row for row in rows if row["directory"] == "."]
    assert [row["status"] for row in ours if "the_end_is_reached" in line_of(row)] == ["Valid"]
    return {
        Spot(
            row["function"],
            row["property kind"].replace("_", " ") + " for certain" * ("Invalid" in row["status"]),
            line_of(row),
        )
        for row in ours
        if row["status"] not in ("Valid", "Considered valid", "Dead")
    }


def listed(method):
    section = SAFETY_PAGE.read_text("utf-8").split("### Undecided")[1].split("\n#")[0]
    rows = [line.split(" | ") for line in section.splitlines() if line.startswith("| ")][2:]
    return {
        Spot(function.strip("`"), alarm, text)
        for methods, function, alarm, texts, _ in rows
        if f"`{method}`" in methods
        for text in re.findall("`(.+?)`", texts)
    }


def unlisted(spots, method):
    argued = listed(method)
    return sorted(spot for spot in spots if not any(known.covers(spot) for known in argued))


@every_method
def test_the_page_lists_just_what_eva_cannot_decide(method, tmp_path):
    spots = set()
    for shape, machine, entries in TIERED_RUNS if method == "tiered" else RUNS:
        spots |= undecided(tmp_path, method, shape, machine, entries, generated(method, shape))
    assert not unlisted(spots, method)
    assert not [known for known in listed(method) if not any(map(known.covers, spots))]


def test_planted_faults_are_found(tmp_path):
    faults = {
        "signed overflow": "state->channels[0].above = (uint32_t)(sample->current_mA + 1);",
        "unsigned overflow": "state->channels[1].above += 1u;",
        "index bound": "state->channels[sample->cell_flags[0] & 3u].doubt_ms = 0;",
        "shift": "state->channels[2].above >>= calibration->channels[2].sum_shift + 1u;",
    }
    files = planted_in_step(generated("direct", "small"), "\n".join(faults.values()))
    files = planted(files, "state->doubtful = 1u;", "state->doubtful = 2u;")
    found = unlisted(undecided(tmp_path, "direct", "small", "x86_32", ["step"], files), "direct")
    assert {(spot.alarm, spot.text) for spot in found} == {
        *faults.items(),
        ("user assertion", "/*@ assert 0 <= state.groups[i].doubtful <= 1; */"),
    }
