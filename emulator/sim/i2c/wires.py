"""An I²C bus by its edges: from the levels on SCL and SDA to the bus's calls, and back.

Both wires are open drain: each is low while the controller or a chip pulls it low. A chip takes a
byte as SCL falls after its eighth bit, and gives one as SCL falls after the ACK before it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol

from chiprig.emulator.sim.bus_wires import BusWires, declare
from chiprig.emulator.sim.chip import State
from chiprig.emulator.sim.clock import Clock, Timer
from chiprig.emulator.sim.faults import TIMEOUT_NS
from chiprig.emulator.sim.findings import ERROR, WARNING, Rule
from chiprig.emulator.sim.i2c.bus import IDLE_BYTE, I2cBus
from chiprig.emulator.sim.i2c.timekeeper import TIMING, I2cTimekeeper
from chiprig.emulator.sim.signals import pin
from chiprig.emulator.sim.targets import I2cChip
from chiprig.emulator.sim.timing import Stopwatch
from chiprig.emulator.sim.trace import Step, Trace
from chiprig.protocols.bus import MAX_MESSAGE_BYTES, Failure, TransferError, Write
from chiprig.protocols.errors import ChiprigError

BROKEN_BYTE = Rule("i2c.broken-byte", WARNING, "A START or a STOP came in the middle of a byte.")
SDA_HELD = Rule(
    "i2c.sda-held", WARNING, "A START or a STOP failed, since a chip was sending a 0 on SDA."
)
STRETCH_IGNORED = Rule(
    "i2c.stretch-ignored", ERROR, "The controller made a clock while a chip was holding SCL low."
)
RULES = (TIMING, BROKEN_BYTE, SDA_HELD, STRETCH_IGNORED)

_BITS = 8
_WITH_ACK = 9


class _Phase(Enum):
    IDLE = auto()  # until the next START
    ADDRESS = auto()
    WRITING = auto()
    READING = auto()


_STEPS = {_Phase.ADDRESS: Step.START, _Phase.WRITING: Step.WRITE, _Phase.READING: Step.READ}


class Exchange(NamedTuple):
    """A byte and its ACK as they were on the wire, and what the rig's chips would have given."""

    time_ns: int  # when it began
    step: Step
    address: int
    byte: int
    acked: bool
    answer: int  # to a read the byte, and otherwise whether they ACKed


class Listener(Protocol):
    def addressing(self, time_ns: int, address: int, acked: bool) -> None:
        """An address and its ACK have been on the wire, and the rig's chips are about to get it."""

    def exchanged(self, exchange: Exchange) -> None: ...


class I2cWires(BusWires):
    signals = declare(
        scl=pin(1, "The clock: 0 pulls it low, 1 lets it go"),
        sda=pin(1, "The data: 0 pulls it low, 1 lets it go"),
    )

    def __init__(self, bus: I2cBus, clock: Clock, trace: Trace, stopwatch: Stopwatch) -> None:
        super().__init__(bus.number, clock, trace, stopwatch)
        self.drives = 0  # so far, which shows whether a controller is still at work
        self._bus = bus
        self._times = I2cTimekeeper(stopwatch)
        self._listener: Listener | None = None
        self._scl = self._sda = 1  # on the wires
        self._our_scl = self._our_sda = self._their_sda = 1
        self._scl_hold = Timer(clock, self._end_hold, f"i2c:{bus.number}")
        self._sda_hold = Timer(clock, self._end_hold, f"i2c:{bus.number}")
        self._stretching = False  # the hold on SCL is a chip's, and no injected fault's
        self.stuck: I2cChip | None = None
        self._stuck_clocks = 0

        self._phase = _Phase.IDLE
        self._clocks = 0  # rising edges in this byte, the ninth being its ACK
        self._byte = 0
        self._began_ns = 0
        self._answer = 0
        self._address = 0
        self._chips: Sequence[I2cChip] = ()  # at that address
        self._answering = False  # the bus has yet to see a NACK end this read
        self._logged = False  # the bus has had this byte
        self._written = bytearray()
        self._refused_at: int | None = None  # how many bytes had been written at the first NACK

    @property
    def busy(self) -> bool:
        """Between a START and its STOP."""
        return self._phase is not _Phase.IDLE or self._bus.by_edges

    @property
    def has_a_chip(self) -> bool:
        """Whether the message that is under way is for an address that a chip has."""
        return self._phase in (_Phase.WRITING, _Phase.READING) and bool(self._chips)

    def level(self, name: str) -> int:
        return self._scl if name == "scl" else self._sda

    def drive(self, levels: Mapping[str, int]) -> None:
        """If both wires change, SDA does so while SCL is low: that is data, and no START."""
        scl, sda = levels.get("scl", self._our_scl), levels.get("sda", self._our_sda)
        if scl < self._our_scl and not self._scl and self._stretching:
            self._report(STRETCH_IGNORED, "a clock was lost; let SCL go, and wait for it to rise")
        if sda != self._our_sda and scl and self._scl and self._sending_a_zero:
            self._report(SDA_HELD, "it still has SDA, so do not ACK the last byte of a read")
        self._our_scl, self._our_sda = scl, sda
        self.drives += 1
        self._settle()

    def let_go(self) -> None:
        """The controller is gone, and both wires float up with no STOP."""
        if self._bus.by_edges:
            self._bus.abandon()
        self._end_message()
        self.driver = None
        self.drive({"scl": 1, "sda": 1})

    def follow(self, listener: Listener) -> None:
        """From now on take what is driven for the wires' own levels, as in a capture.

        The chips pull on nothing, and `listener` is told what they would have answered.
        """
        self._listener = listener

    def log_so_far(self) -> None:
        """The capture ends here, which is nothing that the chips saw."""
        if self._logged and self._bus.by_edges:
            self._bus.retract()
        self._logged = False
        self._bus.log_steps()

    def hints(self) -> Iterator[str]:
        """An open transaction is no finding, since firmware is cut off wherever its time ends."""
        if self._bus.by_edges:
            if not self._logged:
                self._bus.log_steps()
            yield f"on i2c {self._bus.number}, the edges sent to 0x{self._address:02x} had no STOP"

    # ---- What else holds a wire low

    def hold_scl(self, span_ns: int) -> None:
        """A chip stretches the clock."""
        self._stretching = True
        self._scl_hold.start(span_ns)
        self._settle()

    def stick(self, address: int | None) -> None:
        """Leave a chip as a read does that breaks off at the address's ACK, with 0x00 to come."""
        chips = self._bus.routes.chips if address is None else self._bus.chips_at(address)
        chip = next((each for each in chips if each.state is not State.OFF), None)
        if chip is None:
            where = "" if address is None else f" at 0x{address:02x}"
            raise ChiprigError(f"i2c {self._bus.number} reaches no chip{where} that is on")
        self._bus.cut_off()
        self._phase, self._their_sda = _Phase.IDLE, 1
        self.stuck, self._stuck_clocks, self._sda = chip, _WITH_ACK, 0
        self._bus.disturbed = True
        self._record(self._scl, self._sda)

    def unstick(self) -> None:
        if self.stuck:
            self.stuck = None
            self._settle()

    def review_stuck(self) -> None:
        """The stuck chip may have been turned off, or a mux may have switched."""
        if self.stuck and self.stuck.state is State.OFF:
            self.stuck = None
        if self._is_stuck and self._sda:  # it is connected again, which is no START
            self._sda = 0
            self._record(self._scl, self._sda)
        self._settle()

    @property
    def _is_stuck(self) -> bool:
        return self.stuck is not None and self.stuck in self._bus.routes.chips

    def make_way(self) -> bool:
        """A controller wants to send whole bytes. True if the wires are free for its START."""
        if self._scl and self._sda:
            self._end_message()
            return True
        return False

    # ---- Edges

    def _end_hold(self) -> None:
        self._settle(stretched=True)
        self._stretching = self._stretching and self._scl_hold.running

    def _settle(self, stretched: bool = False) -> None:
        before = self._scl, self._sda
        self._bus.disturbed = True
        if self._scl and not self._scl_is_free:
            self._scl = 0
            self._fall()
        if self._sda != self._sda_is_free:
            self._sda ^= 1
            if not self._scl:
                self._times.sda_moves()
            elif self._sda:
                self._stop()
            else:
                self._start()
        if not self._scl and self._scl_is_free:
            self._scl = 1
            self._times.scl_rises(stretched)
            self._rise()
        if (self._scl, self._sda) != before:
            self._record(self._scl, self._sda)

    @property
    def _scl_is_free(self) -> bool:
        return bool(self._our_scl and (self._listener or not self._scl_hold.running))

    @property
    def _sda_is_free(self) -> bool:
        pulled = not self._their_sda or self._is_stuck or self._sda_hold.running
        return bool(self._our_sda and (self._listener or not pulled))

    @property
    def _sending_a_zero(self) -> bool:
        return self._phase is _Phase.READING and not self._their_sda and not self._listener

    def _start(self) -> None:
        self._end_message()
        if self._bus.by_edges:
            self._bus.restart()
        self._times.start()
        self._phase, self._clocks, self._began_ns = _Phase.ADDRESS, 0, self._clock.now

    def _stop(self) -> None:
        self._times.stop()
        self._end_message()
        self._bus.stop()

    def _rise(self) -> None:
        if self._phase is _Phase.IDLE:
            return
        self._clocks += 1
        if self._clocks <= _BITS:
            self._byte = (self._byte << 1 | self._sda) & 0xFF
        else:
            self._acknowledge(not self._sda)

    def _fall(self) -> None:
        self._times.scl_falls()
        if self._is_stuck:
            self._stuck_clocks -= 1
            self.stuck = self.stuck if self._stuck_clocks else None
        if self._phase is _Phase.IDLE:
            return
        if self._clocks == _WITH_ACK:
            self._next_byte()
        if self._phase is _Phase.READING:
            with_ack = self._answer << 1 | 1  # which is the controller's to give
            self._their_sda = with_ack >> _BITS - self._clocks & 1
        elif self._clocks == _BITS and not (self._listener and self._phase is _Phase.ADDRESS):
            self._answer = self._take_byte()
            self._their_sda = int(not self._answer)

    # ---- Bytes

    def _take_byte(self) -> bool:
        """Give the chips the address or data that has come. True if one ACKs."""
        bus, byte = self._bus, self._byte
        if self._phase is _Phase.ADDRESS:
            self._address, self._chips = byte >> 1, bus.chips_at(byte >> 1)
            self._times.addressed(self._chips)
            acked = self._ask(self._call_address, False)
            self._answering = bool(acked)
        else:
            acked = bus.by_edges and self._ask(lambda: bus.write(byte), False)
            if len(self._written) < MAX_MESSAGE_BYTES:
                self._written.append(byte)
        if not acked and self._refused_at is None:
            self._refused_at = len(self._written)
        return bool(acked)

    def _call_address(self) -> bool:
        # A replay has its own rule for a chip that becomes ready within the address.
        for chip in () if self._listener else self._chips:
            chip._start_came_ns = self._began_ns
        try:
            return self._bus.start_by_edges(self._address, bool(self._byte & 1))
        finally:
            for chip in self._chips:
                chip._start_came_ns = None

    def _acknowledge(self, acked: bool) -> None:
        reading = self._phase is _Phase.READING
        if self._listener and self._phase is _Phase.ADDRESS:
            self._listener.addressing(self._began_ns, self._byte >> 1, acked)
            self._answer = self._take_byte()
        if reading and not self._logged and self._bus.by_edges:
            self._ask(self._bus.read, IDLE_BYTE)  # nobody is sending, but it belongs in the log
        if self._logged and self._bus.by_edges:
            self._bus.amend(self._began_ns, self._byte if reading else None, acked)
        self._logged = False
        if reading and not acked:
            self._answering = False
            if self._bus.by_edges:
                self._bus.nack()
        if self._listener:
            step = _STEPS[self._phase]
            self._listener.exchanged(
                Exchange(self._began_ns, step, self._address, self._byte, acked, self._answer)
            )

    def _next_byte(self) -> None:
        bus = self._bus
        if self._phase is _Phase.ADDRESS:
            self._phase = _Phase.READING if self._byte & 1 else _Phase.WRITING
        self._clocks, self._their_sda, self._began_ns = 0, 1, self._clock.now
        if self._phase is _Phase.READING:
            sending = self._answering and bus.by_edges
            self._answer = self._ask(bus.read, IDLE_BYTE) if sending else IDLE_BYTE
        if bus.stretch_ns and bus.by_edges:
            self._stretching = True
            self._scl_hold.start(bus.stretch_ns)
            bus.stretch_ns = 0

    def _ask(self, call: Callable[[], int], silence: int) -> int:
        """Call the bus. An injected fault has to show as what the wires do."""
        try:
            answer = call()
        except TransferError as error:
            if error.failure is Failure.TIMEOUT:
                self._scl_hold.start(TIMEOUT_NS)
            elif error.failure is Failure.BUS_HELD:
                self._sda_hold.start(TIMEOUT_NS)
            return silence
        self._logged = True
        return answer

    def _end_message(self) -> None:
        """A START or a STOP takes one clock of its own, so more than one is a broken byte."""
        bus, phase = self._bus, self._phase
        self._phase, self._their_sda = _Phase.IDLE, 1
        if phase in (_Phase.WRITING, _Phase.READING) and bus.by_edges:
            if self._logged:
                bus.retract()  # a byte that a chip began to send
            if 1 < self._clocks <= _BITS and self._answering:
                self._report(BROKEN_BYTE, f"a byte broke off after {self._clocks - 1} of its bits")
                bus.break_off()
        if phase is _Phase.WRITING:
            self._account_for(Write(self._address, bytes(self._written)))
        self._written.clear()
        self._logged, self._refused_at = False, None

    def _account_for(self, message: Write) -> None:
        # Of a write that stopped at its NACK the rest is unknown, so no retry could be matched.
        if self._refused_at is None:
            self._bus.excuse(message)
        elif self._refused_at < len(message.data):
            self._bus.lose([message], self._bus.routes)

    def _report(self, rule: Rule, message: str) -> None:
        for chip in self._chips:
            chip.report(rule, message, source=chip.bus_source)
