"""Refuses a setting that is out of range."""

from bmsgen.errors import BmsgenError


def check_range(what: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise BmsgenError(f"{what} is {value}. Give one from {round(lowest, 4)} to {highest}.")
