"""Renders the files that surround the detector."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import Field

from bmsgen.codegen.integration import esphome, slots
from bmsgen.codegen.integration.wiring import Wiring, check_alike, wire
from bmsgen.codegen.templating import fill
from bmsgen.errors import BmsgenError
from bmsgen.fixedpoint.design import Design
from bmsgen.methods.tiered.derived import Constants
from bmsgen.models.model import Model
from bmsgen.pack.description import MAX_GROUP_SIZE, Pack
from bmsgen.resources import resource_folder

_LARGEST_STANDARD_ID = 0x7FF
_LARGEST_EXTENDED_ID = 0x1FFFFFFF
_STALE_PERIODS = 2.5
_LEAST_STALE_MS = 2000
_LONGEST_DEFAULT_PERIOD_S = 1.0  # A runaway is confirmed in steps, so a slow period delays it.
_LONGEST_PERIOD_S = 86_400
# Assumed, not measured: without its cache, foxBMS's CPU takes 16 cycles an instruction, not 2.
_UNCACHED_SLOWDOWN = 8
_DEAREST_ROUND_TURNS = 7  # All turns of `tiered` cost less than so many calls with one turn each.
_LEVELS_IN_A_STRING = 2  # Channel and module.
_WIRE = "bmsgen_wire.h"


class _HealthFigure(NamedTuple):
    signal: str  # In the DBC.
    macro: str
    member: str  # Of the C's health_t.
    scale: float
    unit: str
    known: str | None = None  # Its bit, for a figure that has an error and may not be known.


# Each one's place is its number on the bus, so new ones go at the end.
_HEALTH_FIGURES = (
    _HealthFigure("Capacity", "CAPACITY", "capacity_bp", 0.01, "%", "CAPACITY"),
    _HealthFigure("Resistance", "RESISTANCE", "resistance_uOhm", 0.001, "mOhm", "RESISTANCE"),
    _HealthFigure("Age", "AGE", "age_s", 1, "s"),
    _HealthFigure("ChargeThroughput", "CHARGE_THROUGHPUT", "throughput_dAh", 0.1, "Ah"),
    _HealthFigure("EnergyThroughput", "ENERGY_THROUGHPUT", "throughput_Wh", 0.001, "kWh"),
    _HealthFigure("FullCycles", "FULL_CYCLES", "full_cycles", 1, ""),
    _HealthFigure("HotTime", "HOT", "hot_min", 1, "min"),
    _HealthFigure("ColdChargingTime", "COLD_CHARGING", "cold_charging_min", 1, "min"),
    _HealthFigure("OverchargedTime", "OVERCHARGED", "overcharged_min", 1, "min"),
    _HealthFigure("DeepDischargeTime", "DEEP_DISCHARGE", "deep_min", 1, "min"),
)


@dataclass(frozen=True)
class _Firmware:
    title: str
    tick_ms: int  # It calls the adapter at multiples of this.
    levels: int  # Of its arrays: channel, module, string.
    most_cells: int
    # By method: those that it has the time to step in one call.
    most_channels: Mapping[str, int] = field(default_factory=dict)
    largest_group_on_stack: int = MAX_GROUP_SIZE
    advice: str = ""

    def has_time_for(self, method: str, period_ms: int) -> tuple[int, int]:
        """So many channels, with its cache and without. 0 where there is no limit."""
        most = self.most_channels.get(method, 0)
        if method == "tiered":
            # At a long period, one call takes several turns of a round's work.
            most //= min(max(round(period_ms * Constants.TURN_RATE), 1), _DEAREST_ROUND_TURNS)
        return most, most // _UNCACHED_SLOWDOWN


_FIRMWARES = {
    # The algorithm task has 1,024 bytes of stack and 100 ms, and is built without optimisation.
    "foxbms": _Firmware(
        "foxBMS",
        tick_ms=100,
        levels=3,
        most_cells=65_535,
        most_channels={"tiered": 1_000, "field": 2_000, "pca": 3_000, "direct": 3_000},
        largest_group_on_stack=32,
    ),
    "libresolar": _Firmware(
        "Libre Solar",
        tick_ms=1,
        levels=1,
        most_cells=31,
        advice="On a bq769x0 board that balances automatically, poll with BMS_IC_DATA_ALL & "
        "~BMS_IC_DATA_BALANCING. Otherwise its driver hides which cells are being bled.",
    ),
    "esphome": _Firmware(
        "ESPHome",
        tick_ms=1,
        levels=1,
        most_cells=256,
        advice="esphome/example.yaml has the lines to add to your device's YAML.",
    ),
}


@dataclass(frozen=True)
class Integration:
    adapter: str | None = None
    first_number: int | None = None  # What the log calls the firmware's first channel.
    can_id: int | None = None
    replay_link: bool = False
    period_s: float | None = None  # Between the adapter's steps.
    write_unit_bytes: int = slots.DEFAULT_WRITE_UNIT_BYTES  # Of the flash that keeps the state.
    # These two follow from a bank's model, so they are not recorded among the options.
    strings: Annotated[Mapping[str, Pack], Field(exclude=True)] = field(default_factory=dict)
    bank_sources: Annotated[tuple[str, ...], Field(exclude=True)] = ()

    def __post_init__(self) -> None:
        if self.adapter not in (None, *_FIRMWARES):
            raise BmsgenError(
                f"there is no adapter {self.adapter!r}. Choose one of {', '.join(_FIRMWARES)}."
            )
        if self.first_number is not None and (not self.adapter or self.first_number not in (0, 1)):
            raise BmsgenError("the first number is 0 or 1, and is given with an adapter.")
        if self.can_id is not None:
            check_can_id(self.can_id)
        if self.period_s is not None:
            _check_period(self.period_s, self.adapter)
        if not 1 <= self.write_unit_bytes <= slots.LARGEST_WRITE_UNIT_BYTES:
            raise BmsgenError(
                f"the write unit is {self.write_unit_bytes} bytes. Give the least that your flash "
                f"programs at once, from 1 to {slots.LARGEST_WRITE_UNIT_BYTES}."
            )

    def files(
        self,
        design: Design,
        prefix: str,
        sources: Sequence[str],
        log_period_s: float,
        detector: Mapping[str, str | bytes],
    ) -> dict[str, str | bytes]:
        """`sources` are the library's .c files, and `detector` is the rest of the folder."""

        def filled(template: str, **facts: object) -> str:
            return fill(f"integration/{template}.j2", design, prefix, adapter=self.adapter, **facts)

        slot_bytes = slots.slot_bytes(design.longest_state_bytes, self.write_unit_bytes)
        files: dict[str, str | bytes] = {
            "zephyr/module.yml": filled("module.yml"),
            "zephyr/Kconfig": filled("Kconfig"),
            "zephyr/CMakeLists.txt": filled("zephyr.cmake", sources=sources),
            "library.json": filled("library.json", sources=sources),
            "library.properties": filled("library.properties"),
            f"{prefix}_store.h": filled(
                "store.h", slot_bytes=slot_bytes, write_unit_bytes=self.write_unit_bytes
            ),
            f"{prefix}_store.c": filled("store.c", tag=slots.TAG),
        }
        if self.adapter == "esphome":
            library = {
                name: content
                for name, content in {**detector, **files}.items()
                if name in sources or name.endswith(".h")
            }
            cells, probes = self._checked_wirings(design, _FIRMWARES[self.adapter])
            period_s = self.period_s or log_period_s
            files |= esphome.component_files(design, prefix, library, cells, probes, period_s)
        elif self.adapter:
            facts = self._adapter_facts(design, _FIRMWARES[self.adapter], log_period_s)
            for suffix in ("h", "c"):
                name = f"adapter/{prefix}_{self.adapter}.{suffix}"
                files[name] = filled(f"{self.adapter}.{suffix}", **facts)
        if self.can_id is not None:
            facts = {
                "can_id": self.can_id,
                "detail_id": following_id(self.can_id, 1),
                "echo_id": following_id(self.can_id, 2),
                "ledger_id": following_id(self.can_id, 3),
                "identity_id": following_id(self.can_id, 4),
                "health_id": following_id(self.can_id, 5),
                "health_figures": _HEALTH_FIGURES,
                "is_extended": is_extended_id(self.can_id),
            }
            for suffix in ("h", "c"):
                files[f"{prefix}_can.{suffix}"] = filled(f"can.{suffix}", **facts)
            dbc = filled("status.dbc", groups=_dbc_groups(design.pack), **facts)
            files[f"{prefix}.dbc"] = dbc.encode("cp1252", "replace")  # What DBC tools expect.
        if self.replay_link:
            for name in ("link.h", "link.c", "replay.h", "replay.c"):
                files[f"{prefix}_{name}"] = fill(f"link/{name}.j2", design, prefix)
            files[_WIRE] = (resource_folder("c_runtime") / _WIRE).read_text("utf-8")
        return files

    def sources(self, prefix: str, detector_sources: Sequence[str]) -> list[str]:
        """The .c files that need no firmware's headers."""
        added = (
            ["store"] + ["can"] * (self.can_id is not None) + ["link", "replay"] * self.replay_link
        )
        return [*detector_sources, *self.bank_sources, *(f"{prefix}_{name}.c" for name in added)]

    def needs_static_scratch(self, pack: Pack) -> bool:
        firmware = _FIRMWARES.get(self.adapter or "")
        return firmware is not None and pack.largest_group > firmware.largest_group_on_stack

    def notes(self, model: Model) -> list[str]:
        """What the adapter assumes, for the user to check."""
        if not self.adapter:
            return []
        firmware, pack = _FIRMWARES[self.adapter], model.pack
        period_ms = self._period_ms(firmware, model.period_s)
        notes = [f"The adapter steps every {period_ms:,} ms; --period changes that."]
        if self.adapter == "esphome":
            notes = ["The component steps whenever your BMS has reported its cells."]
        if self.strings:
            order = ", ".join(f"{name} as {index}" for index, name in enumerate(self.strings))
            notes.append(f"The adapter takes {firmware.title}'s strings in this order: {order}.")
        channels = self._channels(pack)
        most_cached, most = firmware.has_time_for(model.method, period_ms)
        if channels > (most or channels):
            notes.append(
                f"{firmware.title}'s algorithm task has the time for {most} channels as it ships, "
                f"and for {most_cached:,} with OS_ENABLE_CACHE set in "
                f"os.h. The model has {channels:,}. The adapter's #error gives the other ways."
            )
        for noun, wiring in zip(("cell", "probe"), self._wirings(pack, firmware), strict=True):
            if not wiring.places:
                continue
            first = wiring.places[0]
            levels = zip(("string", "module", noun)[-wiring.depth :], first.numbers, strict=True)
            place = ", ".join(f"{level} {number}" for level, number in levels)
            notes.append(
                f"The adapter reads {first.name} from {firmware.title}'s {place}, counting from 0."
                if wiring.is_by_name
                else f"The {noun}s' names do not tell their places, so the adapter takes them in "
                "the model's order. Check its table against your wiring."
            )
        return [*notes, firmware.advice] if firmware.advice else notes

    def _period_ms(self, firmware: _Firmware, log_period_s: float) -> int:
        period_s = self.period_s or min(log_period_s, _LONGEST_DEFAULT_PERIOD_S)
        return max(1, round(1000 * period_s / firmware.tick_ms)) * firmware.tick_ms

    def _wirings(self, pack: Pack, firmware: _Firmware) -> list[Wiring]:
        is_a_string = bool(pack.training_log and pack.training_log.string)
        levels = min(firmware.levels, _LEVELS_IN_A_STRING) if self.strings else firmware.levels
        return [
            wire(names, self.first_number, levels, is_a_string)
            for names in (pack.cells, pack.probes)
        ]

    def _channels(self, pack: Pack) -> int:
        """That one call of the adapter steps."""
        return (len(pack.cells) + len(pack.probes)) * max(len(self.strings), 1)

    def _checked_wirings(self, design: Design, firmware: _Firmware) -> tuple[Wiring, Wiring]:
        pack = design.pack
        cells, probes = self._wirings(pack, firmware)
        last = max(cells.places, key=lambda place: place.numbers[-1])
        if last.numbers[-1] >= firmware.most_cells:
            raise BmsgenError(
                f"{firmware.title} has at most {firmware.most_cells} cells, and the model has "
                f"{last.name}. Train a model on a log of that BMS."
            )
        check_alike(self.strings)
        return cells, probes

    def _adapter_facts(
        self, design: Design, firmware: _Firmware, log_period_s: float
    ) -> dict[str, object]:
        pack, (cells, probes) = design.pack, self._checked_wirings(design, firmware)
        period_ms = self._period_ms(firmware, log_period_s)
        most_cached, most_uncached = firmware.has_time_for(design.method, period_ms)
        return {
            "is_bank": bool(self.strings),
            "cells": cells,
            "probes": probes,
            "period_ms": period_ms,
            "most_channels": most_cached,
            "most_uncached_channels": most_uncached,
            "stale_ms": max(_LEAST_STALE_MS, round(_STALE_PERIODS * period_ms)),
            "cell_counts_per_mV": round(1 / pack.device.shown_per_count("voltage")),
            "probe_counts_per_ddegC": round(0.1 / pack.device.shown_per_count("temperature")),
        }


def _check_period(period_s: float, adapter: str | None) -> None:
    if adapter is None:
        raise BmsgenError(
            "a period is given with an adapter. Without one, your firmware steps when it likes, "
            "and passes the time in elapsed_ms."
        )
    shortest_s = _FIRMWARES[adapter].tick_ms / 1000
    if not shortest_s <= period_s <= _LONGEST_PERIOD_S:
        raise BmsgenError(
            f"the period is {period_s:g} s. For {_FIRMWARES[adapter].title}, give one from "
            f"{shortest_s:g} s to a day."
        )


def check_can_id(can_id: int) -> None:
    if not 0 <= can_id <= _LARGEST_EXTENDED_ID:
        raise BmsgenError(
            f"{can_id:#x} is no CAN identifier. Use 0 to {_LARGEST_STANDARD_ID:#x}, "
            f"or up to {_LARGEST_EXTENDED_ID:#x} for an extended one."
        )


def is_extended_id(can_id: int) -> bool:
    return can_id > _LARGEST_STANDARD_ID


def following_id(can_id: int, steps: int) -> int:
    """Of a further message. Where there is no room above the status message, it goes below."""
    largest = _LARGEST_EXTENDED_ID if is_extended_id(can_id) else _LARGEST_STANDARD_ID
    return can_id + steps if can_id + steps <= largest else can_id - steps


def parse_can_id(text: str | None) -> int | None:
    try:
        return None if text is None else int(text, 0)
    except ValueError:
        raise BmsgenError(f"{text!r} is no CAN identifier. Write it as 0x6A0 or 1696.") from None


def _dbc_groups(pack: Pack) -> list[dict[str, object]]:
    return [
        {
            "name": _dbc_text(group.name),
            "channels": [_dbc_text(name) for name in group.channels],
            "scale": pack.device.shown_per_count(group.signal),
            "unit": "mV" if group.signal == "voltage" else "degC",
        }
        for group in pack.groups
    ]


def _dbc_text(text: str) -> str:
    """DBC tools do not agree on escapes, so what could end a string or a line is replaced."""
    return re.sub(r'["\\;\x00-\x1f\x7f]', "_", text)
