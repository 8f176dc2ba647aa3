"""The detector's own C within a generated folder: what the checks compile and analyse."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from bmsgen.codegen.integration.files import Integration
from bmsgen.codegen.render import EXAMPLE
from bmsgen.codegen.templating import fill
from bmsgen.fixedpoint.design import Design
from bmsgen.fixedpoint.images import image_bytes
from bmsgen.methods.tiered.upgrade.layouts import old_calibration, old_state

IMAGE_SUFFIX = "_calibration.bin"
_ADAPTER_FOLDERS = ("adapter/", "esphome/")


@dataclass(frozen=True)
class Library:
    design: Design
    folder: Mapping[str, str | bytes]  # All of the generated files, by name.

    @cached_property
    def prefix(self) -> str:
        image = next(name for name in self.folder if name.endswith(IMAGE_SUFFIX))
        return image.removesuffix(IMAGE_SUFFIX)

    @property
    def table(self) -> str:
        """The name of the source that holds the fitted numbers."""
        return f"{self.prefix}_calibration.c"

    @cached_property
    def files(self) -> dict[str, str]:
        """The C and its headers, without the example, the store, the messages and the adapters."""
        around = Integration(can_id=0, replay_link=True).sources(self.prefix, [EXAMPLE])
        code = {
            name: content if isinstance(content, str) else content.decode(errors="replace")
            for name, content in self.folder.items()
            if name.endswith((".c", ".h")) and not name.startswith(_ADAPTER_FOLDERS)
        }
        own = {name: text for name, text in code.items() if name.endswith(".c")}
        own = {name: text for name, text in own.items() if name not in around}
        while wanted := (_included(own) & _bare_names(code)) - _bare_names(own):
            own |= {name: text for name, text in code.items() if _bare(name) in wanted}
        return own

    @cached_property
    def sources(self) -> list[str]:
        """The files to compile."""
        included = _included(self.files)
        return [name for name in self.files if name.endswith(".c") and _bare(name) not in included]

    def declares(self, function: str) -> bool:
        """Whether the interface has that call, which is named without the prefix."""
        return f" {self.prefix}_{function}(" in self.files[f"{self.prefix}.h"]

    def changed(self, files: Mapping[str, str | bytes]) -> "Library":
        return replace(self, folder={**self.folder, **files})

    def fill(self, template: str, **facts: object) -> str:
        """Render C that calls this library."""
        design, layouts = self.design, [self.design.calibration, self.design.state]
        if design.imports:
            layouts += [old_calibration(design.pack), old_state(design.pack)]
        facts |= {"declares": self.declares, "longest_image_bytes": max(map(image_bytes, layouts))}
        return fill(template, design, self.prefix, **facts)


def _bare(name: str) -> str:
    return name.rpartition("/")[2]


def _bare_names(files: Mapping[str, str]) -> set[str]:
    return set(map(_bare, files))


def _included(files: Mapping[str, str]) -> set[str]:
    return set(map(_bare, re.findall(r'^#include "(.+?)"', "\n".join(files.values()), re.M)))
