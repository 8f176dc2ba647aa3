"""Ways from a debugger to the chip of debug_chip.py. Every server listens on loopback."""

import re
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

from pyocd.core.session import Session
from pyocd.gdbserver import GDBServer
from pyocd.probe.debug_probe import DebugProbe

CHIP_NAME = "stm32f412xe"


class Probe(DebugProbe):
    """What pyOCD would find on USB."""

    description, unique_id, vendor_name, product_name = "Model probe", "066F", "", ""
    supported_wire_protocols = (DebugProbe.Protocol.DEFAULT, DebugProbe.Protocol.SWD)
    wire_protocol, capabilities, is_open = DebugProbe.Protocol.SWD, frozenset(), False

    def __init__(self, chip):
        super().__init__()
        self._chip = chip

    def _ignore(self, *arguments):
        pass

    open = close = connect = disconnect = set_clock = flush = assert_reset = _ignore

    def is_reset_asserted(self):
        return False

    def read_dp(self, addr, now=True):
        return _answer(self._chip.debug_port(addr), now)

    def write_dp(self, addr, data):
        self._chip.debug_port(addr, data)

    def read_ap(self, addr, now=True):
        return _answer(self._chip.memory_port(addr), now)

    def write_ap(self, addr, data):
        self._chip.memory_port(addr, data)

    def read_ap_multiple(self, addr, count=1, now=True):
        return _answer([self.read_ap(addr) for _ in range(count)], now)

    def write_ap_multiple(self, addr, values):
        for value in values:
            self.write_ap(addr, value)


def _answer(value, now):
    return value if now else lambda: value


@contextmanager
def pyocd_server(chip):
    options = {"target_override": CHIP_NAME, "gdbserver_port": 0, "stdio_mode": "off"}
    options |= {"no_config": True, "hide_programming_progress": True, "enable_semihosting": False}
    with Session(Probe(chip), options=options | {"resume_on_disconnect": False}) as session:
        server = GDBServer(session, core=0)
        server.start()
        try:
            yield f"127.0.0.1:{server.port}"
        finally:
            server.stop()


@contextmanager
def serving(talk):
    """Gives the first connection to `talk`, in a thread. Yields the port."""

    def accept():
        with suppress(OSError), listener.accept()[0] as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            talk(connection)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        thread = threading.Thread(target=accept, daemon=True)
        thread.start()
        yield listener.getsockname()[1]
        thread.join()


# The states of a JTAG port, each with those that follow when TMS is 0 and 1.
_NEXT_STATE = {
    "reset": ("idle", "reset"),
    "idle": ("idle", "select data"),
    "select data": ("capture data", "select instruction"),
    "select instruction": ("capture instruction", "reset"),
} | {
    f"{state} {kind}": tuple(name.replace("*", kind) for name in following)
    for kind in ("data", "instruction")
    for state, following in {
        "capture": ("shift *", "exit1 *"),
        "shift": ("shift *", "exit1 *"),
        "exit1": ("pause *", "update *"),
        "pause": ("pause *", "exit2 *"),
        "exit2": ("shift *", "update *"),
        "update": ("idle", "select data"),
    }.items()
}
_DEBUG_PORT, _MEMORY_PORT, _IDENTITY = 0xA, 0xB, 0xE


def _be_jtag_port(chip, connection):
    """OpenOCD's remote_bitbang: a digit sets TCK, TMS and TDI, and R asks for TDO."""
    state, instruction, bits, length, result, clock = "reset", _IDENTITY, 0, 1, 0, 0
    while commands := connection.recv(65536):
        answers = bytearray()
        for command in commands:
            if command == ord("R"):
                answers.append(ord("0") + (bits & 1))
            if not 0 <= (pins := command - ord("0")) <= 7:
                continue
            rises, clock = pins >> 2 > clock, pins >> 2
            if not rises:
                continue
            if state.startswith("shift"):
                bits = bits >> 1 | (pins & 1) << length - 1
            state = _NEXT_STATE[state][pins >> 1 & 1]
            is_access = instruction in (_DEBUG_PORT, _MEMORY_PORT)
            if state == "reset":
                instruction = _IDENTITY
            elif state == "capture instruction":
                bits, length = 1, 4
            elif state == "update instruction":
                instruction = bits
            elif state == "capture data" and is_access:
                bits, length = result << 3 | 0b010, 35  # The access before, and "done".
            elif state == "capture data":
                bits, length = (0x4BA0_0477, 32) if instruction == _IDENTITY else (0, 1)
            elif state == "update data" and is_access:
                value = None if bits & 1 else bits >> 3
                result = chip.access(instruction == _MEMORY_PORT, bits << 1 & 0xC, value)
        connection.sendall(answers)


@contextmanager
def openocd_server(chip, executable):
    with serving(lambda connection: _be_jtag_port(chip, connection)) as port:
        script = f"""
            bindto 127.0.0.1; gdb_port 0; telnet_port disabled; tcl_port disabled
            adapter driver remote_bitbang; remote_bitbang host 127.0.0.1; remote_bitbang port {port}
            jtag newtap chip cpu -irlen 4; dap create chip.dap -chain-position chip.cpu
            target create chip.cpu cortex_m -dap chip.dap; cortex_m reset_config sysresetreq
            flash bank chip.flash stm32f2x 0 0 0 0 chip.cpu; init; chip.dap memaccess 0
        """
        command = [executable, "-c", script]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                said = ""
                while not (listening := re.search(r"port (\d+) for gdb", said)):
                    said += (line := process.stderr.readline())
                    assert line, said
                yield f"127.0.0.1:{listening[1]}"
            finally:
                process.kill()


# The shape of each one's answer to `monitor help`.
BLACK_MAGIC_HELP = "General commands:\n\tversion -- Version\n\t{} -- Scan\n\treset -- Pulse nRST\n"
J_LINK_HELP = "SEGGER J-Link GDB Server V7.94\n\nAvailable remote commands are:\n  go  - Start\n"


@contextmanager
def mock_server(monitor_help, is_attached):
    """For the servers that need their own probe. Yields its address, its memory and its log."""
    memory, log = {}, []

    def answer(packet):
        nonlocal is_attached
        kind, rest = packet[0], packet[1:]
        if packet.startswith("qRcmd,"):
            log.append(bytes.fromhex(packet[6:]).decode())
            return ["O" + monitor_help.encode().hex()] * (log[-1] == "help") + ["OK"]
        if kind in "kD" or packet.startswith(("vKill", "vAttach")):
            log.append(packet.partition(";")[0])
            is_attached = log[-1] == "vAttach"
            return ["T05thread:1;" if is_attached else "OK"]
        if kind in "mM":
            start, count = (int(number, 16) for number in rest.partition(":")[0].split(","))
            if kind == "M" and is_attached:
                log.append("write")
                memory.update(enumerate(bytes.fromhex(rest.partition(":")[2]), start))
                return ["OK"]
            content = bytes(memory.get(start + index, 0xFF) for index in range(count))
            return [content.hex() if is_attached else "EFF"]
        if packet in ("qC", "qfThreadInfo", "qsThreadInfo"):
            return [{"qC": "QC1", "qfThreadInfo": "m1" if is_attached else "l"}.get(packet, "l")]
        fixed = {"!": "OK", "H": "OK", "P": "OK", "T": "OK", "g": "00" * 168}
        return [(fixed | {"?": "S05" if is_attached else "W00"}).get(kind, "")]

    def talk(connection):
        heard = ""
        while more := connection.recv(4096).decode("latin-1"):
            *whole, heard = re.split(r"\$([^#]*)#..", heard + more)
            for packet in whole[1::2]:
                replies = (f"${text}#{sum(text.encode()) % 256:02x}" for text in answer(packet))
                connection.sendall(("+" + "".join(replies)).encode())

    with serving(talk) as port:
        yield f"127.0.0.1:{port}", memory, log
