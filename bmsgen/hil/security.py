"""NXP's Kinetis and S32K1 take their security settings from the flash at 0x400 to 0x40F.

Whatever lands there counts, and most values of one byte, FSEC, shut the debugger out. Some also
turn mass erase off, which locks the chip for good.
"""

import re

from bmsgen.errors import BmsgenError
from bmsgen.hil.image import ERASED, Image, ReadMemory

FIELD = range(0x400, 0x410)

_FSEC = 0x40C - FIELD.start
_CHIP_NAME = re.compile(r"(fs32k|s32k)1|m?k[elmvw]?\d\d|s9kea|skea|kinetis", re.IGNORECASE)
# Families that have no such field. A name that is in neither list decides nothing.
_OTHER_CHIP_NAME = re.compile(
    r"stm32|nrf\d|rp2\d|lpc\d|(at)?sam[a-z]?\d|ef[mr]32|gd32|xmc\d|tm4c|msp(m0|432)|max32|cy8c"
    r"|r7fa|mimxrt|mps\d",
    re.IGNORECASE,
)


def _is_secured(field: bytes) -> bool:
    return field[_FSEC] & 0x03 != 0x02


def locks_for_good(field: bytes) -> bool:
    return _is_secured(field) and field[_FSEC] & 0x30 == 0x20


def refuse_to_lock(image: Image, read_memory: ReadMemory, device: str, chip: str = "") -> None:
    """Stop before an image secures the chip.

    A known name is trusted. Otherwise what is there now counts: such a chip that can be debugged
    has an open FSEC, among protection bytes that are nearly always left erased.
    """
    if image.gaps(FIELD) == [FIELD] or _OTHER_CHIP_NAME.match(chip):
        return
    old = read_memory(FIELD.start, len(FIELD))
    new = image.laid_over(FIELD.start, old)
    has_field = _CHIP_NAME.match(chip) or old[8:12] + old[14:] == ERASED * 6
    if has_field and not _is_secured(old) and _is_secured(new):
        caveat = (
            " If it is no Kinetis or S32K1, give its name, as in --chip stm32f446; one that "
            "bmsgen does not know must be erased first."
        ) * (not _CHIP_NAME.match(chip))
        raise BmsgenError(
            f"{device}: this firmware would lock the chip{' for good' * locks_for_good(new)}, by "
            f"writing {new[_FSEC]:#04x} to its security byte FSEC at 0x40C. Nothing was written. "
            "Keep 0x400 to 0x40F for the flash configuration field, as `bmsgen build` does. To "
            f"secure a chip on purpose, use its maker's tool.{caveat}"
        )
