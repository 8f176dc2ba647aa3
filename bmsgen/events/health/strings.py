"""A whole string's capacity and resistance, and how it has been used, in users' units."""

from dataclasses import dataclass

import numpy as np

from bmsgen.events.health.figures import with_error
from bmsgen.events.wording import span
from bmsgen.methods.tiered.calibration import HARMFUL_DEGC
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.methods.tiered.readings import Known
from bmsgen.pack.description import Pack


@dataclass(frozen=True, kw_only=True)
class StringHealth:
    """Use counts from the device's `init`, or from a log's first row. None is not known."""

    name: str = "pack"
    capacity_percent: float | None  # The median cell's, of that in training.
    capacity_percent_error: float | None
    resistance_mOhm: float | None  # Of all cells, under a steady current at 25 °C.
    resistance_mOhm_error: float | None
    throughput_Ah: float | None  # Both count the discharge alone.
    throughput_kWh: float | None
    full_cycles: int | None
    age_s: int  # With the time that it was off, which the next four leave out.
    hot_s: int | None
    cold_charging_s: int | None
    overcharged_s: int
    deep_discharge_s: int | None
    # Of an even share of a bank's current, and of the time. Only a bank's logs show these.
    share_percent: float | None = None
    trained_share_percent: float | None = None
    switched_out_percent: float | None = None

    def words(self) -> dict[str, str]:
        """Each figure that is known, by its title."""
        capacity = with_error(self.capacity_percent, self.capacity_percent_error, 1)
        resistance = with_error(self.resistance_mOhm, self.resistance_mOhm_error, 1)
        harms = {
            f"above {HARMFUL_DEGC:g} °C": self.hot_s,
            "charging below 0 °C": self.cold_charging_s,
            "overcharged": self.overcharged_s,
            "deeply discharged": self.deep_discharge_s,
        }
        words = {
            "capacity": f"{capacity}%" if capacity else "not known",
            "resistance": f"{resistance} mΩ" if resistance else "not known",
            "discharged": "not known",
            "full cycles": "not known" if self.full_cycles is None else f"{self.full_cycles:,}",
        }
        if self.throughput_Ah is not None:
            words["discharged"] = f"{self.throughput_Ah:,.0f} Ah, {self.throughput_kWh:,.1f} kWh"
        return words | {
            title: "not known" if seconds is None else span(seconds) if seconds else "never"
            for title, seconds in harms.items()
        }


def string_health(read: np.void, pack: Pack, fit: TieredFit, has_current: bool) -> StringHealth:
    """`read` is what the device's `read_health` gave. It says 0 of what it cannot count."""
    has_current, has_probes = has_current and fit.current is not None, bool(pack.probes)
    has_capacity, has_resistance = (
        has_current and bool(read["known"] & int(bit)) for bit in (Known.CAPACITY, Known.RESISTANCE)
    )

    def figure(member: str, counts_per_unit: int, is_known: bool) -> float | None:
        return int(read[member]) / counts_per_unit if is_known else None

    def seconds(member: str, is_known: bool) -> int | None:
        return 60 * int(read[member]) if is_known else None

    return StringHealth(
        capacity_percent=figure("capacity_bp", 100, has_capacity),
        capacity_percent_error=figure("capacity_bp_error", 100, has_capacity),
        resistance_mOhm=figure("resistance_uOhm", 1000, has_resistance),
        resistance_mOhm_error=figure("resistance_uOhm_error", 1000, has_resistance),
        throughput_Ah=figure("throughput_dAh", 10, has_current),
        throughput_kWh=figure("throughput_Wh", 1000, has_current),
        full_cycles=int(read["full_cycles"]) if has_current and fit.ledger else None,
        age_s=int(read["age_s"]),
        hot_s=seconds("hot_min", has_probes),
        cold_charging_s=seconds("cold_charging_min", has_probes and has_current),
        overcharged_s=60 * int(read["overcharged_min"]),
        deep_discharge_s=seconds("deep_min", fit.signals["voltage"].low_knee is not None),
    )
