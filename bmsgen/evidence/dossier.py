"""Runs every check on one generated folder, and gathers the outcomes."""

import hashlib
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from bmsgen.codegen.toolchain import NoCompilerError
from bmsgen.errors import BmsgenError
from bmsgen.evidence.checks import answers, code, detection, identity, target
from bmsgen.evidence.outcome import Outcome, Status
from bmsgen.evidence.requirements import Statement
from bmsgen.evidence.subject import Subject
from bmsgen.evidence.tools import NotRun
from bmsgen.logs.read.folders import log_files


class Check(NamedTuple):
    title: str
    run: Callable[[Subject, Path], Outcome]


CHECKS = {
    "folder": Check("The generated folder", identity.check_folder),
    "lockstep": Check("Lockstep on the logs", answers.check_lockstep),
    "extremes": Check("Lockstep on extreme inputs", answers.check_extremes),
    "vectors": Check("Test vectors", answers.check_vectors),
    "cpu": Check("Replay on the CPU", target.check_cpu),
    "memory": Check("Code, RAM and stack", target.check_memory),
    "guard": Check("The guard's ceiling", detection.check_guard),
    "runaway": Check("Runaways", detection.check_runaway),
    "sensors": Check("Lost sensors", detection.check_sensors),
    "sensitivity": Check("The smallest faults found", detection.check_sensitivity),
    "sanitizers": Check("Sanitizers", code.check_sanitizers),
    "coverage": Check("Branch coverage", code.check_coverage),
    "misra": Check("MISRA C:2012", code.check_misra),
    "eva": Check("Proof by Frama-C's Eva", code.check_eva),
}


class Input(NamedTuple):
    role: str
    name: str
    sha256: str


@dataclass(frozen=True)
class Dossier:
    subject: Subject
    inputs: list[Input]
    since: str | None
    until: str | None
    outcomes: Mapping[str, Outcome]

    @property
    def verdict(self) -> Literal["passed", "failed", "incomplete"]:
        status = _gravest(self.outcomes.values())
        return "incomplete" if status == "not-run" else status

    def status_of(self, requirement: Statement) -> Status | Literal["not-applicable"]:
        outcomes = [self.outcomes[name] for name in requirement.checks if name in self.outcomes]
        return _gravest(outcomes) if outcomes else "not-applicable"


def check_names(names: Collection[str]) -> None:
    optional = [name for name in CHECKS if name != "folder"]
    if unknown := set(names) - set(optional):
        raise BmsgenError(
            f"there is no check {min(unknown)!r} to skip. Choose from: {', '.join(optional)}."
        )


def checks_of(subject: Subject) -> list[str]:
    has_guard = subject.guard is not None
    applies = {"guard": has_guard, "runaway": has_guard and bool(subject.model.pack.probes)}
    return [name for name in CHECKS if applies.get(name, True)]


def run_check(name: str, subject: Subject, skipped: Collection[str] = ()) -> Outcome:
    if name in skipped:
        return Outcome("not-run", f"It was left out with --skip {name}.")
    if name != "folder" and set(subject.folder.edited) & set(subject.library.files):
        return Outcome("not-run", "The folder's C is not what bmsgen generates from the model.")
    with tempfile.TemporaryDirectory(prefix="bmsgen-") as scratch:
        try:
            return CHECKS[name].run(subject, Path(scratch).resolve())
        except BmsgenError as error:
            first, _, rest = str(error).partition("\n")
            if isinstance(error, NotRun | NoCompilerError):
                return Outcome("not-run", _sentence(first), details=rest)
            return Outcome("failed", f"Stopped: {first}", details=rest)


def hash_inputs(**paths: Iterable[Path | None]) -> Iterator[Input]:
    """By role. A folder stands for the logs in it."""
    for role, given in paths.items():
        for path in filter(None, given):
            for file in log_files(path) if path.is_dir() else [path]:
                with file.open("rb") as content:
                    digest = hashlib.file_digest(content, "sha256").hexdigest()
                yield Input(role, file.as_posix(), digest)


def _sentence(message: str) -> str:
    """A tool's name keeps its case, and a command to copy gets no full stop."""
    ends_well = "install" in message or message.endswith(".")
    return f"It cannot run: {message}" + ("" if ends_well else ".")


def _gravest(outcomes: Iterable[Outcome]) -> Status:
    statuses = {outcome.status for outcome in outcomes}
    return "failed" if "failed" in statuses else "not-run" if "not-run" in statuses else "passed"
