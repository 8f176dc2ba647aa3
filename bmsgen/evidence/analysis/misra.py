"""Cppcheck with its add-on for MISRA C:2012."""

import re
from pathlib import Path
from typing import NamedTuple

from bmsgen.evidence.library import Library
from bmsgen.evidence.tools import NotRun, run, write_files

# Advisory rules that are not followed, and why. Any other finding counts.
# They are suppressed, not filtered, since Cppcheck shows only the first violation in a place.
NOT_FOLLOWED = {
    "2.5": "The header defines macros for its callers.",
    "12.1": "Reported for a minus sign in a conditional expression.",
    "20.1": "`<arm_acle.h>` and the importer are included where they are used.",
}
_RULE = "misra-c2012-"
# Ends each source, to show that the add-on got that far.
_CANARY, _CANARY_RULE = "#undef CANARY", "20.5"
_REASON_WITHIN_LINES = 5
# Its conditions only choose hints for a compiler. Cppcheck would go through the same tokens again
# for each of them.
_HINTS = "bmsgen_fixed.h"


class Finding(NamedTuple):
    rule: str  # A number of MISRA's, or the name of one of Cppcheck's own checks.
    file: str
    line: int
    text: str


def findings(scratch: Path, library: Library) -> list[Finding]:
    sources = library.sources
    files = library.files | {name: f"{library.files[name]}{_CANARY}\n" for name in sources}
    write_files(scratch, files)
    run(
        scratch,
        "cppcheck",
        *("--addon=misra", "--std=c99", "--platform=unix32", "--enable=warning,portability"),
        *(f"--suppress={_RULE}{rule}" for rule in NOT_FOLLOWED),
        *("--inline-suppr", "--template={id} {file} {line}", "--output-file=findings", "-I."),
        f"--config-exclude={_HINTS}",
        *sources,
    )
    found = []
    for finding in (scratch / "findings").read_text("utf-8").splitlines():
        rule, _, place = finding.partition(" ")
        name, _, line = place.rpartition(" ")
        text = files[name].split("\n")[int(line) - 1].strip() if name in files else ""
        found.append(Finding(rule.removeprefix(_RULE), name, int(line), text))
    canaries = [one for one in found if (one.rule, one.text) == (_CANARY_RULE, _CANARY)]
    if unread := set(sources) - {canary.file for canary in canaries}:
        raise NotRun(
            f"Cppcheck's MISRA add-on did not get to the end of {min(unread)}. "
            "Install a Cppcheck that has its add-ons, and the python3 that they need"
        )
    return [finding for finding in found if finding not in canaries]


def suppressions(library: Library) -> list[Finding]:
    """Those in the C. The text of each is the reason just above it, or empty if there is none."""
    found = []
    for name, code in library.files.items():
        lines = code.split("\n")
        for index, line in enumerate(lines):
            for rule in re.findall(rf"cppcheck-suppress(?: {_RULE})?(\S*)", line):
                above = " ".join(one.strip() for one in lines[:index][-_REASON_WITHIN_LINES:])
                deviation = rf"MISRA C:2012 deviation, rule {re.escape(rule)}: (.*?)\s*(\*/|$)"
                reason = re.search(deviation, above.replace(" * ", " "))
                found.append(Finding(rule, name, index + 1, reason[1] if reason else ""))
    return found


def unjustified(library: Library) -> list[Finding]:
    return [suppression for suppression in suppressions(library) if not suppression.text]
