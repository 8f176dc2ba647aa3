"""Finds which signals of a bus are which channels."""

from collections import Counter
from collections.abc import Sequence

from bmsgen.logs.containers import grouped
from bmsgen.logs.decode.signals import Column, Roles
from bmsgen.logs.guess.signal_balancing import balancing_markers
from bmsgen.logs.guess.signal_validity import validity_rules
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.signals import family, numbers_in
from bmsgen.logs.read.traffic import Carrier, Traffic


def find_roles(traffic: Traffic) -> Roles:
    """Probes and the current are among the columns, by their signals' kinds.

    Traffic without arrivals will do: the names of flags are then believed.
    """
    columns = lay_out(traffic.carriers)
    cells = find_cells(traffic.origin, columns)
    markers = balancing_markers(traffic.origin, columns, cells)
    return Roles(columns, cells, validity_rules(traffic, columns), markers)


def lay_out(carriers: Sequence[Carrier]) -> list[Column]:
    """One column for each signal of each carrier, in their order."""
    uses = Counter(signal.name for carrier in carriers for signal in carrier.signals)
    # A message that shares one name gives its own to all, so that its cells stay one family.
    shared = {
        (carrier.message, family(signal.name))
        for carrier in carriers
        for signal in carrier.signals
        if uses[signal.name] > 1 and signal.is_reading
    }
    columns: list[Column] = []
    taken: Counter[str] = Counter()
    for number, carrier in enumerate(carriers):
        for signal in carrier.signals:
            is_shared = (carrier.message, family(signal.name)) in shared
            name = f"{carrier.message}.{signal.name}" if is_shared else signal.name
            taken[name] += 1
            if taken[name] > 1 and signal.is_reading:
                name = f"{name} ({taken[name]})"
            columns.append(Column(len(columns), name, signal, number, carrier.message))
    return columns


def find_cells(origin: Origin, columns: Sequence[Column]) -> list[Column]:
    """The largest numbered family of voltages, by number. Each sweep of it becomes a row."""
    numbered = [c for c in columns if c.signal.is_reading and numbers_in(c.name)]
    families = grouped(numbered, lambda column: (family(column.signal.name), column.signal.kind))

    def merit(members: list[Column]) -> tuple[bool, bool, bool, int]:
        first = members[0].signal
        is_voltage = first.kind == "voltage"
        is_named = is_voltage and "cell" in first.name.lower()
        return len(members) > 1, is_voltage, is_named or len(members) > 3, len(members)

    cells = max(families.values(), key=merit, default=[])
    if len(cells) < 2:
        names = [column.name for column in columns if column.signal.is_reading]
        raise origin.error(
            "has no numbered cell voltages or temperatures"
            + (f", only signals such as {', '.join(names[:5])}" if names else "")
            + ". Record the messages that carry each cell's voltage."
        )
    return sorted(cells, key=lambda column: numbers_in(column.name))
