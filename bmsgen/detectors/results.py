"""What a step says about each group: the same record in the float, integer and C forms."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from bmsgen.pack.description import Pack

NO_CHANNEL = 255
SCORE_LIMIT = 256

Results = NDArray[np.void]  # [rows, groups] of `result_dtype`.


class Status(IntEnum):
    """The gravest that applies. WARNING and ALARM are both anomalies."""

    OK = 0
    SENSOR = 1
    WARNING = 2
    ALARM = 3


def result_dtype(pack: Pack) -> np.dtype[np.void]:
    """The fields of the C `group_result_t`, packed and little-endian."""
    return np.dtype(
        [
            ("score", "<u4"),
            ("deviation", "<i2"),
            ("second_deviation", "<i2"),
            ("status", "u1"),
            ("channel", "u1"),
            ("second_channel", "u1"),
            ("lost", "u1", ((pack.largest_group + 7) // 8,)),
        ]
    )


def quiet_results(pack: Pack, rows: int) -> Results:
    results = np.zeros((rows, len(pack.groups)), result_dtype(pack))
    results["channel"] = results["second_channel"] = NO_CHANNEL
    return results


def is_anomaly(results: Results) -> NDArray[np.bool_]:
    flags: NDArray[np.bool_] = results["status"] >= Status.WARNING
    return flags
