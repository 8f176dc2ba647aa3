"""Ways to reach a device: a serial port or a CAN bus."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.hil.link.requests import LinkError, Transport

DEFAULT_BAUD = 115_200
DEFAULT_CAN_BITRATE = 500_000
CAN_REQUEST_ID, CAN_REPLY_ID = 0x6B0, 0x6B1

_POLL_S = 0.01
_SEND_TIMEOUT_S = 2.0
_CAN_DATA_BYTES = 8
# Some drivers take a millisecond to say that nothing has come, so they are not asked every frame.
_FRAMES_BETWEEN_DRAINS = 8
_MOST_FRAMES_DRAINED = 256  # A busy bus never runs dry.


class SerialTransport:
    def __init__(self, port: Any, name: str) -> None:
        self._port, self.name = port, name
        self.bytes_per_s: float = port.baudrate / 10

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self._broken(error) from error

    def receive(self, timeout_s: float) -> bytes:
        # The port's own timeout stays fixed, since changing it reconfigures the port.
        deadline = time.monotonic() + timeout_s
        try:
            while not (received := self._port.read(1)):
                if time.monotonic() >= deadline:
                    return b""
            # For a socket, in_waiting is at most 1.
            while len(received) < 4096 and (waiting := self._port.in_waiting):
                received += self._port.read(waiting)
        except OSError as error:
            raise self._broken(error) from error
        return bytes(received)

    def _broken(self, error: OSError) -> LinkError:
        return LinkError(f"{self.name}: the connection broke ({error}). Check the cable.")


@contextmanager
def open_serial(
    url: str, baud: int = DEFAULT_BAUD, name: str | None = None
) -> Iterator[SerialTransport]:
    serial = import_extra("serial", "hil")
    try:
        port = serial.serial_for_url(url, baud, timeout=_POLL_S, exclusive=True, do_not_open=True)
        # A port that takes no bytes must not hang us. pyserial's RFC 2217 has its own limit.
        if not url.lower().startswith("rfc2217:"):
            port.write_timeout = _SEND_TIMEOUT_S + 200_000 / baud
        port.open()
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise LinkError(
            f"{url}: cannot open this serial port ({error}). `python -m serial.tools.list_ports` "
            "lists the ports; close any terminal that uses it, and check your permissions."
        ) from error
    try:
        yield SerialTransport(port, name or url)
    finally:
        with suppress(OSError):
            port.close()


class CanTransport:
    """The link's bytes, eight to a classic frame. Other traffic on the bus is ignored."""

    def __init__(self, bus: Any, name: str, bitrate: int) -> None:
        self._can = import_extra("can", "can")
        self._bus, self.name = bus, name
        # A byte takes some 16 bits on the bus; adapters and other traffic take their share.
        self.bytes_per_s = bitrate / 40
        self._replies = b""

    def send(self, data: bytes) -> None:
        for count, first in enumerate(range(0, len(data), _CAN_DATA_BYTES), 1):
            if count % _FRAMES_BETWEEN_DRAINS == 0:
                self._drain()
            piece = data[first : first + _CAN_DATA_BYTES]
            message = self._can.Message(
                arbitration_id=CAN_REQUEST_ID, is_extended_id=False, data=piece
            )
            send_can_message(self._bus, message, self.name, self._drain)

    def _drain(self) -> None:
        """A candleLight adapter keeps the echo of each frame until it is read, and has room for
        64. So the echoes are read while a long request is sent, or the adapter stops."""
        for _ in range(_MOST_FRAMES_DRAINED):
            if not self._read_frame(0):
                return

    def receive(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while not self._replies and self._read_frame(max(deadline - time.monotonic(), 0)):
            if time.monotonic() > deadline:
                self._drain()  # A reply that came in time may wait behind other traffic.
                break
        replies, self._replies = self._replies, b""
        return replies

    def _read_frame(self, timeout_s: float) -> bool:
        """Whether there was one. What it holds of a reply is kept."""
        try:
            message = self._bus.recv(timeout_s)
        except (self._can.CanError, OSError) as error:
            raise can_failure(self.name, error) from error
        if message is None:
            return False
        is_plain = not (message.is_extended_id or message.is_error_frame)
        if is_plain and message.arbitration_id == CAN_REPLY_ID:
            self._replies += message.data
        return True


def send_can_message(
    bus: Any, message: Any, name: str, meanwhile: Callable[[], None] = lambda: None
) -> None:
    # SocketCAN queues ten frames, and then refuses more instead of waiting.
    can, deadline = import_extra("can", "can"), time.monotonic() + _SEND_TIMEOUT_S
    while True:
        try:
            bus.send(message, timeout=_SEND_TIMEOUT_S)
            return
        except (can.CanError, OSError) as error:
            if time.monotonic() > deadline:
                raise can_failure(name, error) from error
            meanwhile()
            time.sleep(0.001)


def can_failure(name: str, error: Exception) -> LinkError:
    return LinkError(
        f"{name}: the CAN adapter failed ({error}). "
        "Check the bit rate, the termination, and that the device is powered. SocketCAN takes "
        "its rate from `ip link set can0 up type can bitrate 500000`, not from --bitrate."
    )


@contextmanager
def open_can(channel: str, bitrate: int = DEFAULT_CAN_BITRATE) -> Iterator[CanTransport]:
    with open_can_bus(channel, bitrate) as bus:
        yield CanTransport(bus, f"CAN {channel}", bitrate)


def open_can_bus(channel: str, bitrate: int, **settings: object) -> Any:
    """`channel` is INTERFACE:CHANNEL, or a bare channel of the configured interface."""
    can = import_extra("can", "can")
    interface, _, bare_channel = channel.partition(":")
    try:
        if not bare_channel:
            interface, bare_channel = _configured_interface(can), channel
        number_or_name = int(bare_channel) if bare_channel.isdecimal() else bare_channel
        return can.Bus(number_or_name, interface, bitrate=bitrate, **settings)
    except Exception as error:  # Each vendor's driver fails in its own way.
        raise LinkError(
            f"{channel}: cannot open this CAN channel ({error}). Give python-can's interface "
            "and channel, such as socketcan:can0 or pcan:PCAN_USBBUS1."
        ) from error


def _configured_interface(can: Any) -> str:
    try:
        return str(can.util.load_config()["interface"])
    except can.CanInterfaceNotImplementedError:
        return "socketcan"


def open_wire(
    port: str | None, can: str | None, bitrate: int | None
) -> AbstractContextManager[Transport]:
    if bitrate is not None and bitrate <= 0:
        raise BmsgenError(f"the bit rate is {bitrate}. Give one above zero, such as 115200.")
    if port is not None:
        return open_serial(port, bitrate or DEFAULT_BAUD)
    return open_can(can or "", bitrate or DEFAULT_CAN_BITRATE)
