"""Settles whether the day or the month comes first, over all the files of a log."""

from collections.abc import Sequence

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.logs.context import Context, line
from bmsgen.logs.stamps import DATE_ORDERS, DAY_MS, Stamps
from bmsgen.pack.settings import DateOrder

_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LONGEST_USUAL_PAUSE_DAYS = 7


def date_orders(
    files: Sequence[tuple[str, Stamps, float | None]], context: Context
) -> tuple[list[DateOrder], bool]:
    """The order for each (name, stamps, start by an epoch column), and whether dates are known."""
    if context.stated.date_order:
        return [context.stated.date_order] * len(files), True
    possible = [_possible_orders(stamps, epoch_ms) for _, stamps, epoch_ms in files]
    shared = [order for order in DATE_ORDERS if all(order in orders for orders in possible)]
    if not shared:
        alone = [date_orders([file], context) for file in files]
        if not all(is_known for _, is_known in alone):
            raise _ambiguous(*files[[is_known for _, is_known in alone].index(False)][:2])
        return [orders[0] for orders, _ in alone], True

    days = {order: np.concatenate([s.days(order) for _, s, _ in files]) for order in shared}
    if all(np.array_equal(days[shared[0]], other, equal_nan=True) for other in days.values()):
        if len(shared) == 1:
            context.record(date_order=shared[0])
        return [shared[0]] * len(files), True

    name, stamps, _ = next(file for file in files if file[1].dates)
    count = len(np.unique(days[shared[0]][~np.isnan(days[shared[0]])]))
    spans = {order: np.nanmax(found) - np.nanmin(found) for order, found in days.items()}
    order, runner_up = sorted(shared, key=spans.__getitem__)[:2]
    if 0 < spans[order] <= _LONGEST_USUAL_PAUSE_DAYS * (count - 1) < spans[runner_up]:
        reason = "since the days then follow each other"
    elif context.remembered.date_order in shared:
        order, reason = context.remembered.date_order, "as in the training log"
        runner_up = next(other for other in shared if other != order)
    elif count == 1:
        context.warn(
            f"The date {_example(stamps)} could be {_either(shared)}, so times are given from the "
            f"first row only. For dates, add {_choice(shared)}."
        )
        return [order] * len(files), False
    else:
        raise _ambiguous(name, stamps, shared)
    context.warn(
        f"Dates such as {_example(stamps)} were read {_WORDS[order]}, {reason}. "
        f"If that is wrong, add {line('date_order', runner_up)}."
    )
    return [order] * len(files), True


def _possible_orders(stamps: Stamps, epoch_ms: float | None) -> list[DateOrder]:
    if not stamps.dates:
        return list(DATE_ORDERS)
    times = {order: stamps.time_ms(order) for order in DATE_ORDERS}
    known = {order: time_ms[~np.isnan(time_ms)] for order, time_ms in times.items()}
    most = max(map(len, known.values()))
    orders = [order for order in DATE_ORDERS if len(known[order]) == most]
    if epoch_ms is None or not most:
        return orders
    return [order for order in orders if abs(known[order][0] - epoch_ms) < DAY_MS] or orders


def _example(stamps: Stamps) -> str:
    return max(stamps.dates[:3], key=len).strip(" ,t")


def _either(orders: Sequence[DateOrder]) -> str:
    return " or ".join(_WORDS[order] for order in orders[:2])


def _choice(orders: Sequence[DateOrder]) -> str:
    return f'{line("date_order", orders[0])}, or "{orders[1]}"'


def _ambiguous(name: str, stamps: Stamps, orders: Sequence[DateOrder] = DATE_ORDERS) -> BmsgenError:
    return BmsgenError(
        f"{name}: dates such as {_example(stamps)} could be {_either(orders)}. "
        f"Say which with {_choice(orders)}."
    )
