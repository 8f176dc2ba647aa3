"""Sorts out the checkpoints of a history that a scan cannot go on from."""

from dataclasses import dataclass

from bmsgen.errors import BmsgenError
from bmsgen.events.detect import DeviceForm
from bmsgen.events.wording import counted
from bmsgen.fixedpoint.images import is_whole
from bmsgen.fleet.dates import Dates
from bmsgen.fleet.history import Checkpoint, History


class DamagedHistory(BmsgenError):
    """Going on from this history would lose what the pack's last scan had learned."""


@dataclass(frozen=True)
class Screened:
    history: History  # With only the good checkpoints.
    damaged_newest: Checkpoint | None
    losses: list[str]  # What was left out, in words.

    def check_can_be_rebuilt(self, first_ms: int, last_ms: int) -> None:
        """A damaged newest checkpoint can be rebuilt only from logs that hold its last row."""
        if self.damaged_newest and not first_ms <= self.damaged_newest.clock_ms <= last_ms:
            raise DamagedHistory(
                "its newest checkpoint is damaged. Restore the file, or put the last scan's logs "
                "beside these. To forget that scan, delete the last entry of `checkpoints`."
            )


def screen(history: History, detector: DeviceForm, dates: Dates) -> Screened:
    checkpoints = history.checkpoints
    sound = _restorable(checkpoints, detector)
    if checkpoints and not sound:
        if not any(is_whole(checkpoint.state) for checkpoint in checkpoints):
            raise DamagedHistory(
                "every checkpoint is damaged. Restore the file, or delete it to let the pack "
                "start afresh."
            )
        loss = "its saved state does not fit this model, so it starts afresh"
        return Screened(History(), None, [loss])
    dated = [checkpoint for checkpoint in checkpoints if not dates.is_wrong(checkpoint.clock_ms)]
    good = tuple(checkpoint for checkpoint in dated if checkpoint in sound)
    left_out = {
        "damaged": len(dated) - len(good),
        "dated in the future": len(checkpoints) - len(dated),
    }
    return Screened(
        history.model_copy(update={"checkpoints": good}),
        dated[-1] if dated and dated[-1] not in good else None,
        [
            f"its history goes on without {counted(count, 'checkpoint')} that "
            f"{'was' if count == 1 else 'were'} {why}"
            for why, count in left_out.items()
            if count
        ],
    )


def _restorable(checkpoints: tuple[Checkpoint, ...], detector: DeviceForm) -> list[Checkpoint]:
    fresh, restorable = detector.save_state(), []
    for checkpoint in checkpoints:
        try:
            detector.restore_state(checkpoint.state)
        except BmsgenError:
            continue
        restorable.append(checkpoint)
    detector.restore_state(fresh)
    return restorable
