"""Named types of pack in service. Each `pack_seed` gives a sister pack of the type."""

from dataclasses import fields, replace
from typing import Any

from bmsgen.errors import BmsgenError
from bmsgen.simulation.scenario import Scenario
from bmsgen.simulation.sensors import SENSORS, Sensors
from bmsgen.simulation.service.settings import Service
from bmsgen.simulation.streams import Stream, random_stream

_COMMON: dict[str, Any] = {"hours": 2400.0, "spread": 1.5, "balancing": True}
PRESETS: dict[str, dict[str, Any]] = {
    "nmc-car": dict(
        chemistry="nmc", capacity_Ah=120.0, groups=8, group_size=12, probes_per_group=3,
        link_mOhm=0.1, power_off=True, duty="car", bleed_mA=100.0, sense_wire_ohm=0.02,
    ),
    "lfp-home": dict(
        chemistry="lfp", capacity_Ah=280.0, groups=1, group_size=16, probes_per_group=4,
        link_mOhm=0.05, duty="solar", bleed_mA=150.0, sense_wire_ohm=0.05,
    ),
}  # fmt: skip
# A home battery may not fill for weeks in winter, so that season is left to be asked for.
_LATEST_START_DAY = {"car": 364, "solar": 120}
_ACTIVE_MA = 1000.0
_CURRENT_BIAS_C, _CURRENT_GAIN_PERCENT = 0.001, 0.7  # Standard deviations between packs.


def preset(name: str, **settings: Any) -> Scenario:
    """`settings` are fields of `Scenario`, `Service` or `Sensors`.

    Unless it is given, `seed` is `pack_seed`, so that sister packs lead different lives.
    """
    if name not in PRESETS:
        raise BmsgenError(f"there is no preset {name!r}. Use {' or '.join(PRESETS)}.")
    if settings.get("balancer") == "active":
        settings.setdefault("bleed_mA", _ACTIVE_MA)
    settings = _COMMON | PRESETS[name] | {"seed": settings.get("pack_seed", 0)} | settings

    def take(kind: type) -> dict[str, Any]:
        return {f.name: settings.pop(f.name) for f in fields(kind) if f.name in settings}

    of_service, of_sensors = take(Service), take(Sensors)
    scenario = Scenario(**{"sensors": SENSORS["coarse"], **settings})
    season = random_stream(scenario.seed, Stream.SEASON)
    start_day = int(season.integers(_LATEST_START_DAY[PRESETS[name]["duty"]] + 1))
    bias, gain = random_stream(scenario.pack_seed, Stream.CURRENT_SENSOR).normal(size=2).tolist()
    errors = {
        "current_bias_A": bias * _CURRENT_BIAS_C * scenario.capacity_Ah,
        "current_gain_percent": gain * _CURRENT_GAIN_PERCENT,
    }
    return replace(
        scenario,
        service=Service(**{"start_day": start_day, **of_service}),
        sensors=replace(scenario.sensors, **errors | of_sensors),
    )
