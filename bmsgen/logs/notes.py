"""What reading has to say to the user, and the words that its messages share."""

from collections.abc import Sequence

from bmsgen.pack.ranges import compact, toml_value


class Question(str):
    """A note that needs a decision: the log was read in one way, and might be meant in another."""


class MoreCells(str):
    """A note of cells that neither the model nor its training log has."""


class Notes:
    def __init__(self, is_training: bool = True) -> None:
        self._is_training = is_training
        self._questions: dict[str, Question] = {}
        self._others: dict[str, None] = {}

    def ask(self, question: str, topic: str | None = None) -> None:
        """Of the questions on one topic, the first is kept."""
        self._questions.setdefault(topic or question, Question(question))

    def warn(self, note: str) -> None:
        self._others[note] = None

    def tell(self, note: str) -> None:
        """Say what was guessed, unless a model has been through that already."""
        if self._is_training:
            self.warn(note)

    def in_order(self, summary: Sequence[str] = ()) -> list[str]:
        return [*self._questions.values(), *summary, *self._others]


def line(key: str, value: object, table: str = "log") -> str:
    """The line of pack.toml that settles a doubt."""
    return f"`{key} = {toml_value(value)}` under [{table}] in pack.toml"


def listed(names: Sequence[str], most: int = 6) -> str:
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 2])} ... {names[-1]} ({len(names)} in all)"


def brief(names: Sequence[str]) -> str:
    return listed(compact(names))
