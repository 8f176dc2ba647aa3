"""The device and its entities, as Home Assistant's MQTT discovery takes them."""

import re
from collections.abc import Sequence

from pydantic import JsonValue

from bmsgen.events.health.figures import FIGURES
from bmsgen.live.status import VERDICTS
from bmsgen.version import __version__

_EXPIRES_AFTER_S = 300  # For a watch that hangs, or whose will was lost with the broker.
# By the entity's key: its title, its key in the JSON, its unit, and the decimals that are shown.
_OF_THE_STRING = {
    "capacity": ("Capacity", "capacity_percent", "%", 0),
    "resistance": ("Resistance", "resistance_mOhm", "mΩ", 1),
    "throughput": ("Discharged", "throughput_kWh", "kWh", 1),
    "cycles": ("Full cycles", "full_cycles", "cycles", 0),
    "hot": ("Time hot", "hot_s", "s", 0),
    "cold_charging": ("Time charging below freezing", "cold_charging_s", "s", 0),
    "overcharged": ("Time overcharged", "overcharged_s", "s", 0),
    "deep_discharge": ("Time deeply discharged", "deep_discharge_s", "s", 0),
}

JsonObject = dict[str, JsonValue]


def cell_titles(names: Sequence[str]) -> list[str]:
    """With the number that a finding names: the BMS's own, which may count from 0."""
    numbers = [int((re.findall(r"\d+", name) or [-1])[-1]) for name in names]
    are_telling = -1 not in numbers and len(set(numbers)) == len(names)
    return [f"Cell {number}" for number in numbers] if are_telling else list(names)


def device_config(name: str, base: str, cells: Sequence[str]) -> JsonObject:
    """`cells` is empty for a method that has no figures of health."""

    def entity(title: str, topic: str, value: str, **more: JsonValue) -> JsonObject:
        template = f"{{{{ {value} }}}}"
        return {"platform": "sensor", "name": title, "state_topic": f"{base}/{topic}"} | {
            "value_template": template,
            **more,
        }

    def figure(title: str, value: str, unit: str, decimals: int) -> JsonObject:
        return entity(
            title, "health", f"value_json.{value}", unit_of_measurement=unit,
            state_class="measurement", suggested_display_precision=decimals,
        )  # fmt: skip

    entities = {
        "problem": entity(
            "Problem", "state", "{true: 'ON', false: 'OFF'}.get(value_json.problem)",
            platform="binary_sensor", device_class="problem",
        ),
        "verdict": entity(
            "Verdict", "state", "value_json.verdict", device_class="enum", options=[*VERDICTS]
        ),
        "finding": entity("Finding", "state", "value_json.finding"),
    }  # fmt: skip
    entities = {key: each | {"expire_after": _EXPIRES_AFTER_S} for key, each in entities.items()}
    if cells:
        entities["health"] = entity("Health", "health", "value_json.summary")
        for key, (title, member, unit, decimals) in _OF_THE_STRING.items():
            entities[f"string_1_{key}"] = figure(title, f"strings[0].{member}", unit, decimals)
        entities["recorded_alarms"] = entity(
            "Recorded alarms", "health",
            "value_json.history | selectattr('level', 'eq', 'alarm') | list | count",
            json_attributes_topic=f"{base}/health",
            json_attributes_template="{{ {'history': value_json.history} | tojson }}",
        )  # fmt: skip
        for at, cell in enumerate(cell_titles(cells)):
            for each in FIGURES:
                entities[f"cell_{at + 1}_{each.name}"] = figure(
                    f"{cell} {each.name}",
                    f"cells[{at}].{each.key}",
                    each.unit,
                    each.decimals,
                ) | {"entity_category": "diagnostic"}
    return {
        "device": {"identifiers": [f"bmsgen_{name}"], "name": name, "model": "bmsgen watch"},
        "origin": {"name": "bmsgen", "sw_version": __version__},
        "availability_topic": f"{base}/availability",
        "components": {
            key: each | {"unique_id": f"bmsgen_{name}_{key}"} for key, each in entities.items()
        },
    }
