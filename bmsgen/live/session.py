"""One run of `watch`: from a source to changes of events, with the state and the recording kept."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bmsgen.bank.model import load_string
from bmsgen.errors import BmsgenError
from bmsgen.live import state
from bmsgen.live.broker import Address, is_address, parse_address
from bmsgen.live.changes import Change
from bmsgen.live.feeds.bus import CanFeed
from bmsgen.live.feeds.feed import Bookmark, Feed, FeedContext
from bmsgen.live.feeds.mqtt import MqttFeed
from bmsgen.live.feeds.streams import GrowingFile, Pipe
from bmsgen.live.feeds.text import TextFeed
from bmsgen.live.home_assistant import Publisher
from bmsgen.live.judging import Judging
from bmsgen.live.notices import Notices
from bmsgen.live.readiness import Readiness
from bmsgen.live.recorder import Recorder
from bmsgen.live.status import Status
from bmsgen.models.model import Model
from bmsgen.outputs import alone_in

_CAN, _PIPE = "can:", "-"
_SAVE_EVERY_S = 60

Show = Callable[[Status, list[Change]], None]


@dataclass(frozen=True)
class Settings:
    model_file: Path
    source: str
    folder: Path | None = None
    pack: Path | None = None
    dbc: Path | None = None
    bitrate: int | None = None
    publish: str | None = None  # A broker or "off". None stands for the source's, if it has one.
    name: str = "battery"
    silence_s: float | None = None
    clear_runaway: bool = False
    string: str | None = None  # Of a bank's model.


class Session:
    """Call `advance` until the feed `has_ended` or you have had enough, and then `finish`."""

    def __init__(self, settings: Settings, show: Show, notices: Notices, held: ExitStack) -> None:
        """Whatever has to be closed is entered into `held`."""
        self._show, self._notices, self._folder = show, notices, settings.folder
        source = parse_address(settings.source) if is_address(settings.source) else None
        outlet = _outlet(settings.publish, source)
        self._publisher = Publisher(outlet, settings.name) if outlet else None
        model = _model(settings)
        # A feed says itself when its broker is lost.
        self._shares_broker = bool(source and outlet and str(source) == str(outlet))
        name = "standard input" if settings.source == _PIPE else settings.source
        name = f"{source}/{source.topic}" if source else name
        context = FeedContext.of(name, notices, model, settings.pack, settings.dbc)
        self._saved, self._recorder = state.Saved(), None
        if self._folder:
            held.enter_context(alone_in(self._folder, "watch"))
            self._saved = state.read_saved(self._folder)
            self._recorder = Recorder(self._folder / state.LOG)
        self._job: Judging | Readiness
        if model:
            self._job = Judging(model, context, self._saved, settings.silence_s)
            if settings.clear_runaway:
                self._job.clear_runaway()
        else:
            assert self._recorder
            self._job = Readiness(self._recorder.folder, settings.model_file, context)
            notices.show(f"{settings.model_file} does not exist yet, so this only records.")
        feed = _open_feed(settings, source, context, self._saved.bookmark)
        self.feed = held.enter_context(closing(feed))
        if self._publisher:
            self._publisher.open(self._job.status())
            held.enter_context(closing(self._publisher))
        self._saved_s, self._has_unsaved = time.monotonic(), settings.clear_runaway
        self.has_had_events = bool(self._saved.events)

    def advance(self) -> None:
        frame = self.feed.poll()
        if frame is not None and not frame.height:
            frame = None
        if frame is not None and self._recorder:
            with self._despite_the_disk():
                self._recorder.add(frame)
        changes = self._job.add(frame, self.feed)
        self._has_unsaved |= frame is not None
        self._tell(changes)
        if changes or time.monotonic() - self._saved_s > _SAVE_EVERY_S:
            self._save()

    def finish(self) -> None:
        self._tell(self._job.finish())
        self._save()

    def _tell(self, changes: list[Change]) -> None:
        status = self._job.status()
        self.has_had_events |= bool(changes)
        if self._publisher:
            self._publisher.update(status, changes)
            while self._publisher.connection.notes:
                note = self._publisher.connection.notes.popleft()
                if not self._shares_broker:
                    self._notices.show(note)
        self._show(status, changes)

    def _save(self) -> None:
        if self._folder and self._recorder and self._has_unsaved:
            saved = self._job.saved() if isinstance(self._job, Judging) else self._saved
            with self._despite_the_disk():
                self._recorder.sync()
                saved = saved.model_copy(update={"bookmark": self.feed.bookmark})
                state.write_saved(self._folder, saved)
        self._saved_s, self._has_unsaved = time.monotonic(), False

    @contextmanager
    def _despite_the_disk(self) -> Iterator[None]:
        """A full disk is no reason to stop watching a battery."""
        try:
            yield
        except (OSError, BmsgenError) as error:
            reason = getattr(error.__cause__ or error, "strerror", error)
            self._notices.once(
                [f"{self._folder}: cannot write there ({reason}). The watch goes on."]
            )


def _model(settings: Settings) -> Model | None:
    if settings.model_file.exists():
        return load_string(settings.model_file, settings.string, "`watch`")
    if settings.folder is None:
        raise BmsgenError(
            f"{settings.model_file}: no such file. Check the path. If you have no model yet, add "
            "--state DIR, and a log to train on is recorded there."
        )
    return None


def _outlet(publish: str | None, source: Address | None) -> Address | None:
    if publish is None:
        return source
    if publish == "off":
        return None
    address = parse_address(publish)
    if address.topic:
        raise BmsgenError("--publish takes a broker alone. The topics follow from --name.")
    return address


def _open_feed(
    settings: Settings, broker: Address | None, context: FeedContext, bookmark: Bookmark | None
) -> Feed:
    if broker:
        return MqttFeed(broker, context)
    if settings.source.startswith(_CAN):
        return CanFeed(settings.source.removeprefix(_CAN), settings.bitrate, context)
    is_pipe = settings.source == _PIPE
    return TextFeed(Pipe() if is_pipe else GrowingFile(Path(settings.source), bookmark), context)
