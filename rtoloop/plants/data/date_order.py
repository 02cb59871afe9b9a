"""Whether a column's dates start with the day, the month or the year."""

from datetime import timedelta

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.stamps import DATE_ORDERS, EPOCH, DateOrder, Stamp
from rtoloop.plants.data.table import DataTable


def possible_days(
    table: DataTable, stamps: list[Stamp], stated: DateOrder | None
) -> dict[DateOrder, Array]:
    """Each row's days since 1970, in each order that fits the whole column.

    Several may fit, provided that they count the same days from the first row on.
    """
    if all(map(_is_iso, stamps)):
        return {"year-first": _days(stamps, "year-first")}
    orders = _fitting_orders(table, stamps, stated)
    if len(orders) > 1 and "year-first" in orders and not _may_start_with_years(stamps):
        orders.remove("year-first")
    days = {order: _days(stamps, order) for order in orders}
    for other in orders[1:]:
        if np.ptp(days[other] - days[orders[0]]):
            raise ambiguity(table, days, orders[0], other)
    return days


def ambiguity(
    table: DataTable, days: dict[DateOrder, Array], one: DateOrder, other: DateOrder
) -> InputError:
    """The error for two orders that give different times."""
    row = int(np.flatnonzero(days[one] != days[other])[0])
    first, second = (EPOCH + timedelta(int(days[order][row])) for order in (one, other))
    return InputError(
        f"{table.where(row)}: day and month are ambiguous, for this may be {first:%d %B %Y} or "
        f'{second:%d %B %Y}: set date_order = "{one}" or "{other}"'
    )


def _is_iso(stamp: Stamp) -> bool:
    """Such a date, as 2024-01-02, may stand among dates in any order."""
    return len(stamp.dates) == 1 and "year-first" in stamp.dates


def _days(stamps: list[Stamp], order: DateOrder) -> Array:
    return np.array([stamp.dates["year-first" if _is_iso(stamp) else order] for stamp in stamps])


def _fitting_orders(
    table: DataTable, stamps: list[Stamp], stated: DateOrder | None
) -> list[DateOrder]:
    orders = [stated] if stated else list(DATE_ORDERS)
    for row, stamp in enumerate(stamps):
        if _is_iso(stamp):
            continue
        orders = [order for order in orders if order in stamp.dates]
        if not orders:
            rule = f"{stated}, as `date_order` says" if stated else "in the order of those above it"
            raise InputError(f"{table.where(row)}: the date is not {rule}: correct it")
    return orders


def _may_start_with_years(stamps: list[Stamp]) -> bool:
    """24-01-13 may, unless that stretches the table over more time than another order does."""
    spans = {}
    for order in DATE_ORDERS:
        if all(order in stamp.dates for stamp in stamps):
            spans[order] = np.ptp([stamp.dates[order] for stamp in stamps])
    return "year-first" in spans and spans["year-first"] <= min(spans.values())
