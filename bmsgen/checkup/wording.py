"""A pack's health in plain words, the same in the terminal and in the report."""

from bmsgen.checkup.result import Health
from bmsgen.replay.wording import counted, span


def verdict(health: Health) -> str:
    """No finding is called sound only as far as there are figures."""
    if count := len(health.named):
        return f"{counted(count, 'channel')} {'needs' if count == 1 else 'need'} attention"
    if not health.has_figures:
        return "The cells' health is not known"
    return "No cell needs attention" + (" as far as is known" if health.notes else "")


def extent(health: Health) -> str:
    if health.samples is None or health.duration_s is None:
        return "by the device's saved state"
    return f"after {counted(health.samples, 'sample')} over {span(health.duration_s)}"
