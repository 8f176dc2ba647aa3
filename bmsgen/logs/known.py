"""What is known about a log before it is read: from pack.toml, and from a model."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bmsgen.logs.names import Columns, columns_of
from bmsgen.pack.description import SIGNALS, Pack, Signal
from bmsgen.pack.file import Description
from bmsgen.pack.ranges import expand
from bmsgen.pack.settings import LogSettings, ProbeHabit, TrainingLog


@dataclass
class Known:
    """A given setting is obeyed. So is a remembered one, unless the file plainly differs."""

    given: LogSettings = field(default_factory=LogSettings)
    remembered: LogSettings = field(default_factory=LogSettings)
    training: TrainingLog = field(default_factory=TrainingLog)
    habit: ProbeHabit | None = None  # Without a model, that of the first table with probes.
    wanted: dict[Signal, tuple[str, ...]] = field(default_factory=dict)  # Absent: to be guessed.
    extra: dict[Signal, tuple[str, ...]] = field(default_factory=dict)
    has_model: bool = False
    highest_cell_V: float = 0.0  # That the model takes for valid.

    @staticmethod
    def of(description: Description, model: Pack | None, dbc: Path | None) -> "Known":
        given = description.log.model_copy(update={"dbc": str(dbc)} if dbc else {})
        if model:
            wanted = dict(zip(SIGNALS, (model.cells, model.probes), strict=True))
            training = model.training_log or _of_version_1(model.log)
            highest_V = model.device.valid_cell_V[1]
            return Known(given, model.log, training, model.probe_habit, wanted, {}, True, highest_V)
        return Known(
            given,
            wanted={s: named for s in SIGNALS if (named := description.of(s).named()) is not None},
            extra={signal: expand(description.of(signal).extra) for signal in SIGNALS},
        )

    @property
    def may_be_a_bank(self) -> bool:
        """Whoever names the cells or the current has said that they are of one string."""
        is_stated = "voltage" in self.wanted or self.given.current is not None
        return not is_stated and not self.training.string

    @property
    def trained_columns(self) -> Columns:
        return columns_of(expand(self.training.columns))

    def setting(self, key: str) -> Any:
        given = getattr(self.given, key)
        return getattr(self.remembered, key) if given is None else given

    def stated(self, key: str) -> Any:
        """The setting, if it is the user's word, now or at training, and not a guess."""
        return self.setting(key) if key in self.training.stated else getattr(self.given, key)


def _of_version_1(log: LogSettings) -> TrainingLog:
    """That version never stored a guess under these keys."""
    keys = ("encoding", "separator", "balancing")
    return TrainingLog(stated=tuple(key for key in keys if getattr(log, key) is not None))
