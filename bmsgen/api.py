"""The commands' main job as functions that take files or frames. Reach them through `bmsgen`.

What a command prints as a note or a warning goes to the `bmsgen` logger.
"""

import logging
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import polars as pl

from bmsgen.bank import firmware as bank_firmware
from bmsgen.bank import training as bank_training
from bmsgen.bank.checking import needs_calibration_sent, replay_strings, verify_strings
from bmsgen.bank.detection import detect_each, together
from bmsgen.bank.examine import examine
from bmsgen.bank.model import Bank, load_model, one_string
from bmsgen.bank.opening import String, open_strings
from bmsgen.bank.reading import open_untrained
from bmsgen.bank.states import check_state_output, write_states
from bmsgen.codegen.integration.files import Integration
from bmsgen.codegen.integration.slots import DEFAULT_WRITE_UNIT_BYTES
from bmsgen.errors import BmsgenError as BmsgenError
from bmsgen.events.events import Event as Event
from bmsgen.events.health.result import CellHealth as CellHealth
from bmsgen.hil.application.result import ApplicationReplay as ApplicationReplay
from bmsgen.hil.link.requests import DEFAULT_TIMEOUT_S
from bmsgen.hil.result import DeviceReplay
from bmsgen.hil.result import ReplayStopped as ReplayStopped
from bmsgen.lockstep.compare import Verification
from bmsgen.logs.reading import name_of
from bmsgen.models import training
from bmsgen.models.model import Model
from bmsgen.notebook.inputs import Logs, as_files, without_folder
from bmsgen.notebook.results import BankHealth, Detection, Health, for_users
from bmsgen.notebook.tables import residuals_table
from bmsgen.outputs import check_report_name

File = str | PathLike[str]

_logger = logging.getLogger("bmsgen")


def train(
    logs: Logs,
    *,
    method: str = training.DEFAULT_METHOD,
    sensitivity: float | None = None,
    false_events_per_day: float | None = None,
    bleed_mA: float | None = None,
    any_pack: bool = False,
    pack: File | None = None,
    group_size: int | None = None,
    dbc: File | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Model | Bank:
    """Learn a pack's healthy behaviour. `pack` is a pack.toml; `since` is the flag `--from`."""
    false_events_per_day = training.budget_for(method, sensitivity, false_events_per_day)
    if any_pack:
        from bmsgen.fleet.type_training import Training, train_type

        with as_files(logs) as paths:
            given = Training(
                paths, method, _path(pack), _path(dbc), group_size, since, until,
                false_events_per_day, bleed_mA,
            )  # fmt: skip
            model, notes = train_type(given, workers=1)
        _note(notes)
    else:
        with as_files(logs) as paths:
            log = open_untrained(
                paths, _path(pack), group_size=group_size, dbc=_path(dbc), since=since, until=until
            )
        _note(log.notes)
        model = bank_training.train(log, method, false_events_per_day, bleed_mA=bleed_mA)
    for warning in model.warnings:
        _logger.warning("warning: %s", warning)
    return model


def detect(
    model: Model | Bank | File,
    logs: Logs,
    *,
    state: File | None = None,
    save_state: File | None = None,
    report: File | None = None,
    pack: File | None = None,
    dbc: File | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Detection:
    """The events that the device would raise. `report` is an HTML file to write as well."""
    if report is not None:
        check_report_name(Path(report))
    model = _model(model)
    if save_state is not None:
        check_state_output(Path(save_state), model)
    strings, title = _open(model, logs, pack, dbc, since, until, state=state)
    found = detect_each(strings)
    for note in together(found).notes:
        _logger.warning("note: %s", note)
    if report is not None:
        from bmsgen.report.bank import write_strings_report

        write_strings_report(found, Path(report), title=title)
    if save_state is not None:
        write_states(Path(save_state), [own.last_state for own in found])
    return Detection.of(found, title)


def residuals(
    model: Model | File,
    logs: Logs,
    *,
    pack: File | None = None,
    dbc: File | None = None,
    since: str | None = None,
    until: str | None = None,
) -> pl.DataFrame:
    """Each reading less its peers' median and its usual offset, with its error and limit."""
    (string,), _ = _open(one_string(_model(model), "`residuals`"), logs, pack, dbc, since, until)
    return residuals_table(string.model, string.log)


def health(
    model: Model | Bank | File,
    logs: Logs,
    *,
    report: File | None = None,
    pack: File | None = None,
    dbc: File | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Health | BankHealth:
    """The pack's and its cells' figures at the last row. `logs` may be one saved state."""
    if report is not None:
        check_report_name(Path(report))
    model = _model(model)
    with as_files(logs) as paths:
        found = examine(
            model, paths, _note, settings=_path(pack), dbc=_path(dbc), since=since, until=until
        )
    if report is not None:
        from bmsgen.report.bank import write_any_health_report

        write_any_health_report(found, Path(report), title=_title(paths))
    return for_users(found, _title(paths))


def generate(
    model: Model | Bank | File,
    folder: File,
    *,
    prefix: str = "bmsgen",
    adapter: str | None = None,
    first_number: int | None = None,
    can_id: int | None = None,
    replay_link: bool = False,
    period_s: float | None = None,
    write_unit_bytes: int = DEFAULT_WRITE_UNIT_BYTES,
    without: str | Iterable[str] = (),
) -> list[Path]:
    """Write the detector as a self-contained folder of C, and return its files."""
    model = bank_firmware.without(_model(model), _texts(without))
    integration = Integration(
        adapter, first_number, can_id, replay_link, period_s, write_unit_bytes
    )
    files = bank_firmware.generate(model, Path(folder), prefix, integration)
    first = model.first if isinstance(model, Bank) else model
    _note(bank_firmware.for_model(integration, model).notes(first))
    return files


def verify(
    model: Model | Bank | File,
    logs: Logs,
    *,
    state: File | None = None,
    pack: File | None = None,
    dbc: File | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Verification:
    """Compile the C, and compare it with the integer reference on every sample."""
    strings, _ = _open(_model(model), logs, pack, dbc, since, until, state, takes_any_pack=False)
    return verify_strings(strings)


def replay_on_device(
    model: Model | Bank | File,
    logs: Logs,
    *,
    state: File | None = None,
    target: str | None = None,
    board: File | None = None,
    port: str | None = None,
    can: str | None = None,
    bitrate: int | None = None,
    compiler: str | None = None,
    firmware: File | None = None,
    send_calibration: bool = False,
    real_time: bool = False,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    pack: File | None = None,
    dbc: File | None = None,
    since: str | None = None,
    until: str | None = None,
) -> DeviceReplay:
    """As `verify`, on one `target`, `board`, `port` or `can`. The keywords are `hil`'s flags.

    A mismatch is in the result. Losing the device raises ReplayStopped.
    """
    from bmsgen.hil import run

    strings, _ = _open(_model(model), logs, pack, dbc, since, until, state, takes_any_pack=False)
    sends = send_calibration or needs_calibration_sent(strings, port, can, firmware)

    def replay(string: String) -> DeviceReplay:
        return run.replay_on_device(
            string.model, string.rows(), target=target, board=board, port=port, can=can,
            bitrate=bitrate, compiler=compiler, firmware=firmware, send_calibration=sends,
            real_time=real_time, timeout_s=timeout_s, state=string.state,
        )  # fmt: skip

    return replay_strings(strings, replay)[0]


def replay_on_application(
    model: Model | File,
    logs: Logs,
    *,
    can: str,
    play_dbc: File,
    can_id: int,
    messages: str | Iterable[str] = (),
    current_positive: str | None = None,
    frame_gap_s: float | None = None,
    checksums: str | Iterable[str] = (),
    bitrate: int | None = None,
    data_bitrate: int | None = None,
    tolerance_s: float | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    pack: File | None = None,
    dbc: File | None = None,
    since: str | None = None,
    until: str | None = None,
) -> ApplicationReplay:
    """Play a log to your own application, and compare its events with the desk's: `hil --play-dbc`.

    A mismatch is in the result. Silence, a stopped counter or a reset raises ReplayStopped.
    """
    from bmsgen.hil.application.run import ApplicationSession
    from bmsgen.hil.play import summary
    from bmsgen.hil.play.playback import Playback

    model = one_string(_model(model), "`replay_on_application`")
    (string,), _ = _open(model, logs, pack, dbc, since, until, takes_any_pack=False)
    playback = Playback(
        string.log, Path(play_dbc), messages=_texts(messages), current_positive=current_positive,
        frame_gap_s=frame_gap_s, checksums=_texts(checksums),
    )  # fmt: skip
    _note([*summary.mapping_lines(playback), *summary.warnings(playback)])
    session = ApplicationSession(
        model, playback, can_id, tolerance_s=tolerance_s, timeout_s=timeout_s
    )
    return session.run_on_adapter(can, bitrate, data_bitrate)


def _open(
    model: Model | Bank,
    logs: Logs,
    pack: File | None,
    dbc: File | None,
    since: str | None,
    until: str | None,
    state: File | None = None,
    takes_any_pack: bool = True,
) -> tuple[list[String], str]:
    """Each string's model under the log's own names, with its log; and the title of a report."""
    with as_files(logs) as paths:
        strings, notes = open_strings(
            model, paths, state=_path(state), takes_any_pack=takes_any_pack, settings=_path(pack),
            dbc=_path(dbc), since=since, until=until,
        )  # fmt: skip
    _note(notes)
    return strings, _title(paths)


def _title(paths: list[Path]) -> str:
    return name_of([Path(path.name) for path in paths])


def _note(notes: Iterable[str]) -> None:
    # Shown by default: a wrong guess that nobody sees is a silent misread.
    for note in notes:
        _logger.warning("note: %s", without_folder(note))


def _model(model: Model | Bank | File) -> Model | Bank:
    return model if isinstance(model, Model | Bank) else load_model(model)


def _texts(texts: str | Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)
