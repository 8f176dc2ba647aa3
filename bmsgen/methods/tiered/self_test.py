"""The answer that c_runtime/tiered/self_test.c must come to."""

import numpy as np

from bmsgen.detectors.results import Status
from bmsgen.fixedpoint.detector import Calibration
from bmsgen.methods.tiered.scale import LARGEST, Scale
from bmsgen.methods.tiered.stages.guard import run_timers
from bmsgen.methods.tiered.workspace import Setting

_VALUES, _STEPS = 8, 56


def _mix(answer: int, number: float) -> int:
    bits = answer ^ (int(number) + LARGEST)
    return (bits & 0xFFFFFF) * 251 + (bits >> 24)


def known_answer(calibration: Calibration) -> int:
    pack = calibration.design.pack
    s = Setting(pack, calibration.values, Scale.fixed(pack.device), ())
    a, answer, values = s.a, 1, np.zeros(_VALUES)
    chart_s, timer, alert, is_named = np.zeros(1), np.zeros(1), np.zeros(1), np.zeros(1, bool)
    for step in range(_STEPS):
        for place in range(_VALUES):
            answer = _mix(answer, place)
            values[place] = min(answer >> 3 >> (step >> 1), LARGEST) * (-1 if answer & 0x100 else 1)
        sizes = np.abs(a.bounded(values - values[7]))
        chart_s, is_named = s.judge(chart_s, is_named, sizes[6:7], s.k.NAMED_AFTER_s)
        status = np.where(is_named, Status.ALARM, 0.0)
        timer, alert = run_timers(timer, alert, status, a.one / 2, a.one / 2, np.ones(1, bool))
        for number in (
            a.times(values[0], values[1]),
            a.over(values[2], abs(values[3])),
            a.combined(values[4], a.root(values[5:6])),
            a.ranked(sizes[None], s.k.THIRD),
            chart_s + timer + alert,
        ):
            answer = _mix(answer, number.item())
    return answer
