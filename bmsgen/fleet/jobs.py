"""One pack's share of a fleet run. It happens in a worker, and its failure is only its own."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from polars.exceptions import PanicException

from bmsgen.bank.model import load_model
from bmsgen.bank.opening import open_strings
from bmsgen.bank.reading import open_untrained
from bmsgen.bank.training import train
from bmsgen.bank.wording import told_once
from bmsgen.errors import BmsgenError
from bmsgen.fleet.continuation import Scan, continue_scan
from bmsgen.fleet.folders import PackFiles
from bmsgen.fleet.history import files_of, read_history, write_history
from bmsgen.fleet.screening import DamagedHistory
from bmsgen.fleet.summary import PackSummary, Record, read_record, summarise_scans, write_record
from bmsgen.models.training import DEFAULT_METHOD
from bmsgen.outputs import write_file
from bmsgen.version import __version__

HISTORIES = "history*.json"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a run, the same for every pack."""

    action: Literal["train", "scan"]
    pack: Path | None = None
    dbc: Path | None = None
    since: str | None = None
    until: str | None = None
    method: str = DEFAULT_METHOD
    group_size: int | None = None
    false_events_per_day: float | None = None


@dataclass(frozen=True)
class Job:
    name: str
    files: PackFiles
    model_file: Path
    folder: Path  # Holds the pack's records, history and state.
    settings: Settings
    stamps: str  # Of the files before they are read, so that one that grows meanwhile is redone.

    @property
    def record_file(self) -> Path:
        return self.folder / f"{self.settings.action}.json"

    def fingerprint(self, model: bytes) -> str:
        inputs = (__version__, self.name, replace(self.settings, pack=None, dbc=None), self.stamps)
        files = sorted(self.folder.glob(HISTORIES)) if self.settings.action == "scan" else []
        history = b"".join(file.read_bytes() for file in files if file.is_file())
        return hashlib.sha256(ascii(inputs).encode() + model + history).hexdigest()

    def finished(self) -> PackSummary | None:
        """An earlier run's result, if the logs, options, model and history are still the same."""
        record = read_record(self.record_file)
        if not record or not self.model_file.is_file():
            return None
        is_same = record.fingerprint == self.fingerprint(self.model_file.read_bytes())
        return record.summary if is_same else None


def plan_job(name: str, files: PackFiles, models: Path, states: Path, settings: Settings) -> Job:
    """`models` is a folder of them, or the model of a type."""
    # Hashing would read all logs again. The ctime shows a change even if the mtime was restored.
    statuses = [(path.name, path.stat()) for path in files.all()]
    stamps = [(file, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for file, s in statuses]
    model_file = models if models.is_file() else models / name / "model.json"
    return Job(name, files, model_file, states / name, settings, ascii(stamps))


def run_job(job: Job) -> PackSummary:
    try:
        record = _train(job) if job.settings.action == "train" else _scan(job)
        write_record(job.record_file, record)
    except (Exception, PanicException) as error:
        return failure(job.name, error)
    return record.summary


def crashed(job: Job) -> PackSummary:
    return failure(job.name, BmsgenError("its worker kept dying, perhaps for lack of memory."))


def failure(name: str, error: BaseException) -> PackSummary:
    reason = str(error) if isinstance(error, BmsgenError | OSError) else f"unexpected {error!r}"
    return PackSummary(name=name, status="failed", error=reason)


def _train(job: Job) -> Record:
    files, settings = job.files, job.settings
    log = open_untrained(
        [files.logs],
        files.pack,
        group_size=settings.group_size,
        dbc=files.dbc,
        since=settings.since,
        until=settings.until,
    )
    model = train(log, settings.method, false_events_per_day=settings.false_events_per_day)
    model.save(job.model_file)
    summary = PackSummary(
        name=job.name,
        status="trained",
        samples=log.rows,
        warnings=tuple(model.warnings),
        notes=tuple(log.notes),
    )
    return Record(fingerprint=job.fingerprint(job.model_file.read_bytes()), summary=summary)


def _scan(job: Job) -> Record:
    if not job.model_file.is_file():
        raise BmsgenError(f"{job.model_file}: there is no such model. Run `bmsgen fleet train`.")
    files, settings, model_bytes = job.files, job.settings, job.model_file.read_bytes()
    strings, notes = open_strings(
        load_model(job.model_file),
        [files.logs],
        settings=files.pack,
        dbc=files.dbc,
        since=settings.since,
        until=settings.until,
    )
    scans, kept = {}, {}
    for index, string in enumerate(strings):
        name = string.name or ""
        history_file, _ = kept[name] = files_of(job.folder, index if name else None)
        try:
            scans[name] = continue_scan(string.model, string.log, read_history(history_file))
        except DamagedHistory as error:
            raise BmsgenError(f"{history_file}: {error}") from None
    notes = [*notes, *told_once({name: scan.notes for name, scan in scans.items()})]
    for name, scan in scans.items():
        notes += _keep(scan, *kept[name])
    summary = summarise_scans(job.name, scans, notes)
    return Record(fingerprint=job.fingerprint(model_bytes), summary=summary)


def _keep(scan: Scan, history_file: Path, state_file: Path) -> list[str]:
    """Gives a note if part of the history is lost."""
    notes = []
    if scan.losses:
        backup = history_file.with_suffix(".json.bak")
        write_file(backup, history_file.read_bytes())
        notes.append(f"{'; '.join(scan.losses)}. {backup} has the old one.")
    # A crash between these and the record does no harm, since a scan can be repeated.
    write_history(history_file, scan.history)
    write_file(state_file, scan.history.checkpoints[-1].state)
    return notes
