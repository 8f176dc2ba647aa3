"""Cppcheck and its MISRA C:2012 add-on find nothing mandatory or required."""

import re

from tests.checks.shapes import SOURCES, every_program, generated
from tests.checks.tools import planted, planted_in_step, run, write

# docs/safety.md says why these advisory rules are not followed. Any other finding fails.
# They are suppressed, not filtered, since Cppcheck shows only the first violation in a place.
ADVISORY = ("2.5", "12.1", "20.1")
# Ends each source, to show that the add-on got that far.
_CANARY, _CANARY_RULE = "#undef CANARY\n", "misra-c2012-20.5"


def findings(folder, files):
    """Each is an identifier and a line of C."""
    files = files | {name: files[name] + _CANARY for name in SOURCES}
    write(folder, files)
    run(
        folder,
        "cppcheck",
        *("--addon=misra", "--std=c99", "--platform=unix32", "--enable=warning,portability"),
        *(f"--suppress=misra-c2012-{rule}" for rule in ADVISORY),
        *("--inline-suppr", "--template={id} {file} {line}", "--output-file=findings", *SOURCES),
    )
    found = []
    for finding in (folder / "findings").read_text().splitlines():
        rule, name, number = finding.split()
        found.append((rule, files[name].splitlines()[int(number) - 1].strip()))
    canary = (_CANARY_RULE, _CANARY.strip())
    assert found.count(canary) == len(SOURCES), found
    return [finding for finding in found if finding != canary]


def unjustified(files):
    """Suppressions without a deviation for that rule in the few lines above."""
    code = "".join(text for name, text in files.items() if name.endswith((".c", ".h")))
    lines = code.splitlines()
    return [
        line.strip()
        for index, line in enumerate(lines)
        for rule in re.findall(r"cppcheck-suppress(?: misra-c2012-)?(\S*)", line)
        if f"MISRA C:2012 deviation, rule {rule}: " not in "".join(lines[:index][-5:])
    ]


@every_program
def test_no_violation(method, shape, tmp_path):
    files = generated(method, shape)
    found = findings(tmp_path, files) + unjustified(files)
    assert not found, "\n".join(map(str, found))


def test_planted_violations_are_found(tmp_path):
    files = planted_in_step(
        generated("direct", "small"),
        "if (sample->elapsed_ms) {\n(void)010;\n} else\nerror = BMSGEN_OK;",
    )
    rules = {name.removeprefix("misra-c2012-") for name, _ in findings(tmp_path, files)}
    assert rules >= {"7.1", "14.4", "15.6"}


def test_a_bare_suppression_is_found():
    bare = "/* cppcheck-suppress misra-c2012-14.4 */"
    files = planted(generated("direct", "odd"), "#include", f"{bare}\n#include")
    assert unjustified(files) == [bare]
