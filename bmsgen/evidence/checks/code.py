"""The outcomes of the sanitizers, the coverage, MISRA and Eva."""

from pathlib import Path

from bmsgen.events.wording import counted
from bmsgen.evidence.analysis import coverage, eva, misra
from bmsgen.evidence.analysis.sanitizers import sanitized_player
from bmsgen.evidence.methods.lookup import particulars_of
from bmsgen.evidence.outcome import Outcome, Row, passed_if
from bmsgen.evidence.subject import Subject
from bmsgen.evidence.tools import version_of

# One shape rules some branches out, as a pack without probes does those of a runaway.
LEAST_COVERAGE_PERCENT = 90
_EVA_ENTRIES = ("step", "relearn", "clear_runaway", "read_ledger")


def check_sanitizers(subject: Subject, scratch: Path) -> Outcome:
    complaint = sanitized_player(scratch, subject.library)(subject.tape)
    calls = len(subject.tape.calls)
    return Outcome(
        passed_if(not complaint),
        f"{'A' if complaint else 'No'} bad access, undefined behaviour, wrap-around or wrong "
        f"answer in {calls:,} calls on the extreme inputs.",
        {"calls": calls},
        details=complaint or "",
        tool=version_of(scratch, "clang"),
    )


def check_coverage(subject: Subject, scratch: Path) -> Outcome:
    counts = coverage.branch_counts(scratch, subject.library, subject.tape)
    missed = coverage.missed(counts)
    ways = sum(branch.way != "called" for branch in counts)
    taken = ways - sum(branch.way != "called" for branch in missed)
    percent = 1000 * taken // ways / 10  # Rounded down, so that a miss never reads as a pass.
    rows: list[Row] = [
        {
            "function": branch.function,
            "line": branch.line,
            "condition": branch.condition,
            "never": branch.way,
        }
        for branch in missed
    ]
    return Outcome(
        passed_if(percent >= LEAST_COVERAGE_PERCENT),
        f"Of {ways:,} outcomes of conditions, {taken:,} were taken with every answer checked: "
        f"{percent:g}%.",
        {"outcomes": ways, "taken": taken, "percent": percent},
        rows,
        tool=version_of(scratch, "clang"),
    )


def check_misra(subject: Subject, scratch: Path) -> Outcome:
    library = subject.library
    findings = misra.findings(scratch, library) + misra.unjustified(library)
    deviations = sorted({(one.rule, one.text) for one in misra.suppressions(library)})
    rows: list[Row] = [
        {"rule": rule, "why_it_is_not_followed": reason}
        for rule, reason in (*deviations, *misra.NOT_FOLLOWED.items())
    ]
    return Outcome(
        passed_if(not findings),
        f"{counted(len(findings), 'finding')} in {', '.join(library.sources)} and their headers, "
        "beside the rules that are not followed.",
        {"findings": len(findings), "deviations": len(deviations)},
        rows,
        "\n".join(f"{one.file}:{one.line}: {one.rule}: {one.text}" for one in findings),
        version_of(scratch, "cppcheck"),
    )


def check_eva(subject: Subject, scratch: Path) -> Outcome:
    library = subject.library
    entries = [entry for entry in _EVA_ENTRIES if library.declares(entry)]
    spots = eva.undecided(scratch, library, "x86_32", entries)
    unargued = eva.unargued(spots, library)
    rows: list[Row] = [
        {"function": argued.function, "alarm": argued.alarm, "why_it_cannot_happen": argued.reason}
        for argued in particulars_of(library.design).proof.arguments
        if any(spot.is_argued_by(argued) for spot in spots)
    ]
    return Outcome(
        passed_if(not unargued),
        f"Analysed {', '.join(entries)} for every sample, calibration and state, with a 32-bit "
        f"int. It leaves {counted(len(spots), 'spot')} undecided, "
        + (f"and {len(unargued)} without an argument." if unargued else "each with an argument."),
        {"undecided": len(spots), "unargued": len(unargued)},
        rows,
        "\n".join(": ".join(spot) for spot in unargued),
        f"Frama-C {version_of(scratch, 'frama-c')}",
    )
