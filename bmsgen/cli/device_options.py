"""The options that `build`, `flash` and `hil` share."""

from typing import Annotated

import typer

BOARDS = "nucleo-f446re, microbit, mps2-an385 (or 386, 500, 505), or your own port's folder"

Compiler = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="zig, gcc, or the path of an arm-none-eabi-gcc.  [default: zig if installed]",
    ),
]
Port = Annotated[
    str | None,
    typer.Option(metavar="URL", help="A board's serial port, such as COM5, or any pyserial URL."),
]
Can = Annotated[
    str | None,
    typer.Option(metavar="CHANNEL", help="A board's CAN bus, such as socketcan:can0."),
]
Bitrate = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Bits a second. SocketCAN's is set by `ip link`.  [default: 115200; CAN: 500000]",
    ),
]
