"""A small BMS to put on a bus: its DBC, and its frames as cantools and python-can write them."""

import can
import cantools
import numpy as np
import polars as pl

from bmsgen.logs.known import Known
from bmsgen.logs.notes import Notes
from bmsgen.logs.parts import as_table
from bmsgen.logs.read.files import FileReader
from bmsgen.logs.read.origin import Origin
from bmsgen.pack.settings import LogSettings

CELLS, PROBES, PAGES = 12, 4, 4
CELL_TITLES = [f"Cell_{number:02} [mV]" for number in range(1, CELLS + 1)]
PROBE_TITLES = [f"Temp_{number} [degC]" for number in range(1, PROBES + 1)]
START_S = 1_767_225_600  # 2026-01-01 00:00 UTC


def signal(name, start, bits, unit="", *, page="", scale=1, offset=0, kind="1+"):
    return f' SG_ {name} {page} : {start}|{bits}@{kind} ({scale},{offset}) [0|0] "{unit}" PC\n'


def dbc_text(*messages, tables=""):
    """Each message is (identifier, name, length, signals)."""
    body = "".join(f"BO_ {i} {name}: {n} BMS\n{''.join(s)}\n" for i, name, n, s in messages)
    return f'VERSION ""\nNS_ :\nBS_:\nBU_: BMS PC\n\n{body}{tables}'


def pack_dbc(flag="Valid", table='0 "Invalid" 1 "Valid"'):
    cells, tables = [signal("Page", 0, 8, page="M")], ""
    for cell in range(CELLS):
        name, page, slot = f"Cell_{cell + 1:02}", f"m{cell // 3}", cell % 3
        cells += [
            signal(name, 16 + 16 * slot, 16, "mV", page=page),
            signal(f"{name}_{flag}", 8 + slot, 1, page=page),
            signal(f"{name}_Balancing", 12 + slot, 1, page=page),
        ]
        tables += f"VAL_ 256 {name}_{flag} {table} ;\n" if table else ""
    probes = [
        signal(f"Temp_{probe + 1}", 7 + 16 * probe, 16, "°C", scale=0.1, kind="0-")
        for probe in range(PROBES)
    ]
    current = [signal("Current", 0, 32, "A", scale=0.001, kind="1-")]
    return dbc_text(
        (0x100, "Cells", 8, cells),
        (0x18FF0100 | 1 << 31, "Probes", 8, probes),
        (0x120, "Pack", 4, current),
        tables=tables,
    )


def cell_mV(row, cell):
    """Tells both the row and the cell, so that a value in the wrong place shows."""
    return 3000 + 20 * (row % 50) + cell


def expected_cells(rows):
    return np.array([[cell_mV(row, cell) for cell in range(CELLS)] for row in rows], float)


def frame(time_s, message, values, channel=0):
    return can.Message(
        timestamp=time_s,
        arbitration_id=message.frame_id,
        is_extended_id=message.is_extended_frame,
        data=message.encode(values, strict=False),
        is_fd=message.length > 8,
        channel=channel,
    )


def pack_frames(dbc, rows, *, spacing_s=0.01, times_s=None, flag=lambda row, cell: 1):
    """For each row: the cell pages, the probes, the current."""
    database = cantools.database.load_string(dbc)
    cells, probes, pack = (database.get_message_by_name(n) for n in ("Cells", "Probes", "Pack"))
    suffix = cells.signals[1].name.split("_")[-1]
    sweeps = []
    for row in range(rows):
        values = {}
        for cell in range(CELLS):
            name = f"Cell_{cell + 1:02}"
            values[name] = cell_mV(row, cell)
            values[f"{name}_{suffix}"] = flag(row, cell)
            values[f"{name}_Balancing"] = int(cell == 4 and row % 10 == 3)
        parts = [(cells, {**values, "Page": page}) for page in range(PAGES)]
        parts.append((probes, {f"Temp_{p + 1}": row % 50 / 10 - p for p in range(PROBES)}))
        parts.append((pack, {"Current": row - 5}))
        first_s = row if times_s is None else times_s[row]
        sweeps.append([frame(first_s + i * spacing_s, *part) for i, part in enumerate(parts)])
    return sweeps


def flat(sweeps):
    return [message for sweep in sweeps for message in sweep]


def write(path, messages, start_s=0):
    """In the format of the path's extension. Here .csv is SavvyCAN's, and .CSV python-can's."""
    if path.suffix == ".csv":
        lines = ["Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8"]
        lines += [
            f"{round((m.timestamp + start_s) * 1e6)},{m.arbitration_id:08X},"
            f"{str(m.is_extended_id).lower()},Rx,{m.channel},{len(m.data)},"
            f"{m.data.ljust(8, bytes(1)).hex(',').upper()},"
            for m in messages
        ]
        path.write_text("\n".join(lines) + "\n")
        return path
    with can.Logger(path) as logger:
        for message in messages:
            message.timestamp += start_s
            logger(message)
            message.timestamp -= start_s
    return path


def read(log, dbc):
    """The whole table and the notes. `dbc` is the text of one."""
    path = log.with_name("pack.dbc")
    path.write_text(dbc, encoding="utf-8")
    return table_of(log, path)


def origin_of(log, dbc=None):
    return Origin(log.name, Known(LogSettings(dbc=dbc and str(dbc))), Notes())


def table_of(log, dbc=None):
    origin = origin_of(log, dbc)
    openers = FileReader(log, origin, lambda size: None).tables()
    (table,) = (pl.concat(as_table(opener()).frames()) for opener in openers)
    return table, origin.notes.in_order()


def through_file(folder, dbc, messages):
    return read(write(folder / "bus.csv", messages), dbc)


def cells_of(table):
    return table.select(CELL_TITLES).to_numpy()
