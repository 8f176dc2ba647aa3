"""CPU time and memory to read a busy bus in each format, beside python-can with cantools.

    python benchmarks/can_logs.py [MINUTES]

The bus is synthetic: 1,000 frames a second, of which 40 carry 160 cell voltages.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import can
import cantools
import numpy as np

from bmsgen.logs.reading import open_log

FRAMES_PER_S, PAGES = 1000, 40
REFERENCE_FRAMES = 100_000


def dbc_text():
    cells = "".join(
        f' SG_ Cell_{cell} m{cell // 4} : {8 + 14 * (cell % 4)}|14@1+ (1,0) [0|0] "mV" PC\n'
        for cell in range(4 * PAGES)
    )
    others = "".join(
        f'BO_ {512 + n} Other{n}: 8 BMS\n SG_ Speed{n} : 0|16@1+ (1,0) [0|0] "rpm" PC\n\n'
        for n in range(1, 25)
    )
    page = ' SG_ Page M : 0|8@1+ (1,0) [0|0] "" PC\n'
    return f'VERSION ""\nBS_:\nBU_: BMS PC\nBO_ 512 Cells: 8 BMS\n{page}{cells}\n{others}'


def write(path, frames):
    random = np.random.default_rng(0)
    with can.Logger(path) as logger:
        for index in range(frames):
            data = bytes([index // 25 % PAGES]) + random.bytes(7)
            stamp = 1.8e9 + index / FRAMES_PER_S
            logger(can.Message(stamp, 512 + index % 25, False, channel=0, data=data))


def measure(log, dbc, frames):
    started = time.process_time()
    rows = open_log([log], dbc=dbc).rows
    ours_s = time.process_time() - started
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    database = cantools.database.load_file(dbc)
    count = min(frames, REFERENCE_FRAMES)
    started = time.process_time()
    for _, message in zip(range(count), can.LogReader(log), strict=False):
        database.decode_message(message.arbitration_id, message.data)
    theirs_s = time.process_time() - started
    print(
        f"{log.suffix:5} {rows:6,} sweeps {ours_s:6.1f} s {peak_mb:5.0f} MB "
        f"{frames / ours_s:10,.0f} frames/s; frame by frame {count / theirs_s:8,.0f} frames/s"
    )


def main(minutes):
    frames = round(minutes * 60 * FRAMES_PER_S)
    with tempfile.TemporaryDirectory() as folder:
        dbc = Path(folder) / "bus.dbc"
        dbc.write_text(dbc_text())
        for suffix in (".log", ".asc", ".trc", ".blf"):
            log = dbc.with_suffix(suffix)
            write(log, frames)
            subprocess.run([sys.executable, __file__, log, dbc, str(frames)], check=True)
            log.unlink()


if __name__ == "__main__":
    if len(sys.argv) == 4:
        measure(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 10)
