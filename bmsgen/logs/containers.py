"""The arrays that the reader passes around, and two helpers that all stages use."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Item = TypeVar("Item")
Key = TypeVar("Key")

LARGEST_NUMBER = 1e30  # Beyond it lie only the values by which loggers say that they have none.


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> defaultdict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def without_sentinels(values: Floats) -> Floats:
    return np.where(np.abs(values) < LARGEST_NUMBER, values, np.nan)
