"""The Jinja environment, and what every template can refer to."""

from contextlib import suppress
from functools import cache
from typing import Any

import jinja2
from jinja2.bccache import Bucket

from bmsgen.codegen import c_text, self_test
from bmsgen.codegen.cache import user_folder
from bmsgen.detectors import sensors
from bmsgen.detectors.channels import first_channels
from bmsgen.fixedpoint import images
from bmsgen.fixedpoint.design import Design
from bmsgen.methods.tiered.readings import READINGS
from bmsgen.pack.description import UNIT_SHOWN
from bmsgen.resources import resource_folder
from bmsgen.version import __version__


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """A cache that saves half a second a command. If it fails, the command goes on."""

    def load_bytecode(self, bucket: Bucket) -> None:
        try:
            super().load_bytecode(bucket)
        except Exception:
            bucket.reset()

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _environment() -> jinja2.Environment:
    folder, pattern = user_folder(), f"jinja-{jinja2.__version__}-{__version__}-%s.cache"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource_folder("templates")),
        bytecode_cache=_CompiledTemplates(str(folder), pattern) if folder else None,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=c_text.comment,
        hex=c_text.hexadecimal,
        literal=c_text.literal,
        little_endian=lambda data: int.from_bytes(data, "little"),
        unsigned=c_text.unsigned,
        wrapped=c_text.wrapped,
    )
    environment.globals.update(
        CALIBRATION_MAGIC=images.CALIBRATION_MAGIC,
        LONGEST_DOUBT_STEP_MS=sensors.LONGEST_DOUBT_STEP_MS,
        READINGS=READINGS,
        LOST_AFTER_MS=sensors.LOST_AFTER_MS,
        TIMELESS_DOUBT_STEP_MS=sensors.TIMELESS_DOUBT_STEP_MS,
        STATE_MAGIC=images.STATE_MAGIC,
        UNIT_SHOWN=UNIT_SHOWN,
        even_step=c_text.even_step,
        image_bytes=images.image_bytes,
        script=self_test.SCRIPT,
        static_scratch=False,
        unsigned_type=c_text.unsigned_type,
        version=__version__,
    )
    return environment


def fill(template: str, design: Design, prefix: str, **more: Any) -> str:
    """Render a file below templates/ for one pack shape."""
    pack = design.pack
    template_file = _environment().get_template(template)
    return template_file.render(
        p=prefix,
        P=prefix.upper(),
        design=design,
        method=design.method,
        pack=pack,
        cell_count=len(pack.cells),
        probe_count=len(pack.probes),
        group_count=len(pack.groups),
        cell_groups=sum(group.signal == "voltage" for group in pack.groups),
        first_channels=first_channels(pack),
        lost_bytes=(pack.largest_group + 7) // 8,
        cell_unit=pack.device.cell_unit,
        probe_unit=pack.device.probe_unit,
        **more,
    )
