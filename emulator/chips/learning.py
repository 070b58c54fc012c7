"""What a model cannot know of a real chip that it is held against, and how it learns that.

A capture seldom begins at power-up, and never at the factory. What was stored before it began is
taken from its first read, and the real chip is held to that from then on.
"""

from collections import deque
from collections.abc import Iterator, Set

from chiprig.emulator.chips.bd1606.chip import Bd1606
from chiprig.emulator.chips.companions.eeprom import Eeprom24xx
from chiprig.emulator.chips.companions.mcp23017 import PINS, PORTS, Mcp23017
from chiprig.emulator.chips.companions.tca9548a import Tca9548a
from chiprig.emulator.chips.isl78419.chip import MID_SCALE, NV_WRITES_IN_A_LOOP, Isl78419
from chiprig.emulator.chips.lt3745.chip import Lt3745
from chiprig.emulator.sim.chip import Chip
from chiprig.emulator.sim.clock import Timer
from chiprig.emulator.sim.i2c.mux import MuxChip
from chiprig.emulator.sim.pins import OUTSIDE, PinDrive
from chiprig.emulator.sim.signals import Role
from chiprig.protocols.chips import lt3745
from chiprig.protocols.chips.isl78419 import to_wire

ALL_BITS = 0xFF

_IF_FROM_POWER_UP = 'if it has all the traffic since power-up, say `start = "cold"` to judge that'


class Learner:
    """This one serves any chip. It learns the declared registers that a driver can write."""

    cycle_input = ""  # the input that has the length of its write cycle
    cycle_output = ""  # the output that is 1 during it, and that no real part has a pin for
    bits_in_a_frame = 0  # on SPI, for each chip of a chain, if that is fixed
    widest_pointer = 0  # in bytes, if that differs among the parts that the model stands for

    def __init__(self, chip: Chip, was_reset: bool, bound: Set[str]) -> None:
        self.chip = chip
        self.was_reset = was_reset  # within the capture, so its registers are no secret
        self.known: set[str] = set()  # by the names that the chip gives as `touched`
        self._bound = bound  # its inputs and pins that the capture or the rig file decides
        self._wide = bytearray()  # what has been read of a register with several bytes

    def read(self, register: str, byte: int, answer: int) -> int:
        """The real chip gave `byte`, and the model `answer`. Returns the bits that must agree."""
        signal = self.chip.signals.get(register)
        if not signal or signal.role is not Role.REGISTER or signal.read_only:
            return ALL_BITS
        if not self._is_secret(register):
            return ALL_BITS
        if signal.order:
            self._wide.append(byte)
            if len(self._wide) < signal.size:
                return 0
            value, held = int.from_bytes(self._wide, signal.order), 0
            self._wide.clear()
        elif answer == self.chip.get(signal):
            value, held = byte, ALL_BITS & ~int(signal.high or ALL_BITS)
        else:
            return ALL_BITS  # a read does not give it as it is kept
        self.known.add(register)
        self.chip.put(signal, value & int(signal.high or ALL_BITS))
        self.chip.refresh()
        return held

    def wrote(self, register: str) -> None:
        self.known.add(register)

    def message_ended(self) -> None:
        self._wide.clear()

    def knows_pin(self, name: str, level: int) -> bool:
        """The real chip has this level on an output. False if the model could not know it."""
        return name != self.cycle_output

    @property
    def writing(self) -> bool:
        """Whether the model is in a write cycle."""
        return bool(self.cycle_output and getattr(self.chip, self.cycle_output))

    def refused(self) -> None:
        """The real chip did not ACK its address."""

    def doubts(self) -> Iterator[str]:
        """At the end: what looked wrong, but may be right by what the capture does not have."""
        return iter(())

    def end_write_cycle(self) -> None:
        """The real chip has finished sooner."""

    def connected(self, channel: int) -> None:
        """The real chip, a mux that has yet to be written, has this channel connected."""
        mux = self.chip
        assert isinstance(mux, MuxChip)
        mux.connect(*mux.connected, channel)

    def shifted(self, bits: int, sent: int, received: int) -> int:
        """The top `bits` bits of a byte went each way on SPI. Returns the bits that must agree."""
        return ALL_BITS

    def latched(self) -> None:
        """An SPI frame has ended."""

    def _is_secret(self, register: str) -> bool:
        # A register with no address of its own may be a memory's, which a reset leaves as it was.
        is_reset = self.was_reset and self.chip.signals[register].address is not None
        return not is_reset and register not in self.known


class _Bd1606(Learner):
    """Its levels are undefined even at power-up."""

    chip: Bd1606

    def __init__(self, chip: Chip, was_reset: bool, bound: Set[str]) -> None:
        super().__init__(chip, was_reset, bound)
        self._unseen: dict[str, None] = {}  # levels that were in use before the capture had them
        self._is_cold = was_reset
        if not was_reset:
            # A driver may have set them long ago. The least level overloads no board.
            self.chip._unset_levels.clear()
            self.chip.ledacnt = self.chip.ledbcnt = self.chip.ledccnt = 0

    def wrote(self, register: str) -> None:
        super().wrote(register)
        if register == "ledpwrcnt" and not self._is_cold:
            for level, channels in self.chip.signals[register].enables.items():
                if self.chip.ledpwrcnt & channels and level not in self.known:
                    self._unseen[level.upper()] = None

    def doubts(self) -> Iterator[str]:
        if self._unseen:
            yield (
                f"LEDs were turned on before the capture had set {', '.join(self._unseen)}, "
                f"so their currents are unknown; {_IF_FROM_POWER_UP}"
            )

    def _is_secret(self, register: str) -> bool:
        is_level = register != "ledpwrcnt"
        return register not in self.known and (is_level or not self.was_reset)


class _Eeprom(Learner):
    chip: Eeprom24xx
    cycle_input, cycle_output = "write_s", "busy"
    widest_pointer = 2

    def __init__(self, chip: Chip, was_reset: bool, bound: Set[str]) -> None:
        super().__init__(chip, was_reset, bound)
        self._page: set[str] = set()  # written in this message, and perhaps never stored
        self._furthest = 0  # of the addresses that pointers have named

    def doubts(self) -> Iterator[str]:
        if self._furthest >= self.chip.size_bytes:
            yield (
                f"it was pointed at 0x{self._furthest:02x}, past its {self.chip.size_bytes} bytes. "
                "A part ignores such bits, but check `size_bytes`"
            )

    def read(self, register: str, byte: int, answer: int) -> int:
        if register in self.known:
            return ALL_BITS
        self.known.add(register)
        if byte != answer:
            self.chip.preload(int(register.removeprefix("byte")), byte)
        return 0

    def wrote(self, register: str) -> None:
        self._page.add(register)

    def message_ended(self) -> None:
        self._furthest = max(self._furthest, self.chip._named)
        if self.writing:
            self.known |= self._page
        self._page.clear()

    def end_write_cycle(self) -> None:
        _fire_now(self.chip._write_cycle)


class _Isl78419(Learner):
    chip: Isl78419
    cycle_input, cycle_output = "nv_write_s", "nv_busy"

    def __init__(self, chip: Chip, was_reset: bool, bound: Set[str]) -> None:
        super().__init__(chip, was_reset, bound)
        self._unsure_writes = 0  # to the IVR by the model, but to the WR alone if the ACR was set

    def refused(self) -> None:
        if self.writing and self._is_secret("acr"):  # so the real chip is writing too
            self.known.add("acr")
            self.chip._nv_writes += self._unsure_writes
            self._unsure_writes = 0

    def doubts(self) -> Iterator[str]:
        if self._unsure_writes > NV_WRITES_IN_A_LOOP:
            yield (
                f"its setting was written {self._unsure_writes} times before the capture had the "
                f"ACR, which wears the IVR unless that was 0x80; {_IF_FROM_POWER_UP}"
            )

    def read(self, register: str, byte: int, answer: int) -> int:
        chip = self.chip
        if register == "acr":
            return super().read(register, byte, answer)
        if register in self.known:
            return ALL_BITS
        # Until the WR is written, power-up has left it equal to the IVR.
        both = self.was_reset and "wr" not in self.known
        learned = {"wr", "ivr"} if both else {register}
        # The factory's setting, in either bit order, is all that the bus can tell of the order.
        if byte in (MID_SCALE, to_wire(MID_SCALE)) and getattr(chip, register) == MID_SCALE:
            self.known |= learned
            return ALL_BITS
        for name in learned | ({"wr"} - self.known):
            setattr(chip, name, chip._setting(byte))
        self.known |= learned
        chip.refresh()
        return 0

    def wrote(self, register: str) -> None:
        if register == "acr" and self._is_secret("acr") and self._unsure_writes:
            self.known.discard("ivr")
        self.known.add("wr" if register == "ivr" else register)

    def message_ended(self) -> None:
        if self.writing:
            self.known.add("ivr")
            if self._is_secret("acr"):
                self._unsure_writes += self.chip._nv_writes
                self.chip._nv_writes = 0

    def end_write_cycle(self) -> None:
        _fire_now(self.chip._write_cycle)


class _Mcp23017(Learner):
    """An input that the capture lacks may move at any time, so each read says how it stands."""

    chip: Mcp23017

    def read(self, register: str, byte: int, answer: int) -> int:
        kind, port = register[:-1], int(register.endswith("b"))
        if kind in ("intf", "intcap"):
            return ALL_BITS if self._knows_interrupts(port) else 0
        if kind != "gpio":
            return super().read(register, byte, answer)
        chip = self.chip
        loose = chip.iodir[port] & self._unbound(port)
        latches = ~chip.iodir[port] & ALL_BITS if self._is_secret(f"olat{'ab'[port]}") else 0
        chip.olat[port] = chip.olat[port] & ~latches | byte & latches
        for pin in PINS:
            if (loose & (byte ^ answer)) >> pin & 1:
                high = (byte ^ chip.ipol[port]) >> pin & 1
                signal = chip.signals[f"gp{'ab'[port]}{pin}{OUTSIDE}"]
                chip.put(signal, PinDrive.PULL_UP if high else PinDrive.PULL_DOWN)
        chip.refresh()
        return ALL_BITS & ~loose & ~latches

    def knows_pin(self, name: str, level: int) -> bool:
        if name.startswith("int"):
            return not self._is_secret("iocon") and all(map(self._knows_interrupts, PORTS))
        port, mask = "ab".index(name[2]), 1 << int(name[3])
        if not self._is_secret(f"olat{name[2]}") or self.chip.iodir[port] & mask:
            return True
        if bool(self.chip.olat[port] & mask) != level:
            self.chip.olat[port] ^= mask
            self.chip.refresh()
        return False

    def _knows_interrupts(self, port: int) -> bool:
        watched = self.chip.gpinten[port] & self.chip.iodir[port]
        return not watched & self._unbound(port) and not (
            self._is_secret(f"gpinten{'ab'[port]}") and self._is_secret("iocon")
        )

    def _unbound(self, port: int) -> int:
        return sum(1 << n for n in PINS if f"gp{'ab'[port]}{n}{OUTSIDE}" not in self._bound)


class _Tca9548a(Learner):
    chip: Tca9548a

    def read(self, register: str, byte: int, answer: int) -> int:
        held = super().read(register, byte, answer)
        if not held:
            self.chip.bus_stop()
        return held

    def connected(self, channel: int) -> None:
        self.chip.control |= 1 << channel
        self.chip.bus_stop()

    def _is_secret(self, register: str) -> bool:
        return not self.was_reset and register not in self.known


class _Lt3745(Learner):
    """Its shift register is unknown until the first latch, and its DC until written or read."""

    chip: Lt3745
    bits_in_a_frame = lt3745.FRAME_BITS

    def __init__(self, chip: Chip, was_reset: bool, bound: Set[str]) -> None:
        super().__init__(chip, was_reset, bound)
        self._length = lt3745.FRAME_BITS * chip.count
        self._sent: deque[int] = deque(maxlen=self._length)
        self._place = 0  # in what has come out since the last latch
        self._has_status = False
        self._learned_to = 0  # the place up to which a status has been read
        self._dc_written: set[int] = set()  # by chip

    def shifted(self, bits: int, sent: int, received: int) -> int:
        held = 0
        for shift in range(7, 7 - bits, -1):
            self._sent.append(sent >> shift & 1)
            held |= self._is_held(received >> shift & 1) << shift
            self._place += 1
        return held

    def latched(self) -> None:
        if self._has_status:
            self._learned_to = max(self._learned_to, self._place)
        last_bits = list(self._sent)[:: -lt3745.FRAME_BITS]
        self._dc_written |= {chip for chip, is_dc in enumerate(last_bits) if is_dc}
        self._sent.clear()
        self._place, self._has_status = 0, True

    def _is_held(self, bit: int) -> bool:
        if self._place >= self._length:
            return True  # what went in during this frame
        if not self._has_status:
            return False
        chip, position = divmod(self._length - 1 - self._place, lt3745.FRAME_BITS)
        channel, in_slot = divmod(position - lt3745.CONTROL_BITS, lt3745.SLOT_BITS)
        is_dc = channel >= 0 and in_slot >= lt3745.DC_SHIFT
        known = self.was_reset or chip in self._dc_written or self._place < self._learned_to
        if known or not is_dc:
            return True
        mask = 1 << in_slot - lt3745.DC_SHIFT
        self.chip.dc[chip, channel] = self.chip.dc[chip, channel] & ~mask | mask * bit
        return False


def _fire_now(timer: Timer) -> None:
    timer.cancel()
    timer.callback()


_LEARNERS: dict[type[Chip], type[Learner]] = {
    Bd1606: _Bd1606,
    Eeprom24xx: _Eeprom,
    Isl78419: _Isl78419,
    Mcp23017: _Mcp23017,
    Tca9548a: _Tca9548a,
    Lt3745: _Lt3745,
}


def learner_of(kind: type[Chip]) -> type[Learner]:
    return next((_LEARNERS[base] for base in kind.__mro__ if base in _LEARNERS), Learner)
