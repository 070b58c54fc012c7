"""An I²C bus of a replay: each ACK and byte that a real chip gave, against its model's."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from chiprig.emulator.chips.learning import ALL_BITS
from chiprig.emulator.ports.replay.channels import Bus
from chiprig.emulator.ports.replay.cycles import WriteCycles
from chiprig.emulator.ports.replay.lane import Lane, Stage
from chiprig.emulator.ports.replay.pointers import Pointers
from chiprig.emulator.ports.replay.tally import Mismatch
from chiprig.emulator.sim.clock import NEVER, SECOND
from chiprig.emulator.sim.i2c.bus import IDLE_BYTE
from chiprig.emulator.sim.i2c.topology import Placed
from chiprig.emulator.sim.i2c.wires import Exchange
from chiprig.emulator.sim.targets import I2cChip
from chiprig.emulator.sim.trace import Step

_ACKS = ("NACK", "ACK")


class I2cLane(Lane):
    def __init__(self, bus: Bus, stage: Stage, slack_ns: float) -> None:
        """`slack_ns` is how far the time of a START may be out."""
        super().__init__(bus, stage)
        self.cycles: dict[str, WriteCycles] = defaultdict(WriteCycles)  # by device
        self._bus = self._circuit.i2c_bus(int(bus.name))
        self._wires = self._circuit.i2c_wires[self._bus.number]
        self._slack_ns = slack_ns
        self._fired_ns = -NEVER  # when a chip last acted by itself
        self._started = False  # a START has come
        self._cut_in = False  # the capture begins within a transaction
        self._seen_from_ns = 0  # no write before this is in the capture
        self._answered: set[str] = set()  # the real chips that have ACKed
        self._pointed: set[str] = set()  # those whose pointer has been set
        self._written: set[str] = set()  # those that have been sent data
        self._pointers: dict[str, Pointers] = {}
        self._stored: set[str] = set()  # those whose last message may have been a whole write

        # Of the message that is under way.
        self._chips: Sequence[I2cChip] = ()
        self._judging = False
        self._count = 0  # data bytes
        self._sent = 0  # those that the models took
        self._wrote_data = False
        self._excused: Mismatch | None = None  # a NACK of the address that may have had a cause
        self._wires.follow(self)

    @property
    def busy(self) -> bool:
        return self._wires.busy

    def begin(self, levels: Mapping[str, int]) -> None:
        self._seen_from_ns = self._circuit.clock.now
        if not (levels["scl"] and levels["sda"]):
            self._wires.drive({"scl": 0, "sda": levels["sda"]})
            self._wires.drive(levels)

    def drive(self, levels: Mapping[str, int]) -> None:
        wires = self._wires
        was_busy, scl = wires.busy, wires.level("scl")
        wires.drive(levels)
        if was_busy and not wires.busy:
            self._end_message(stopped=True)
        elif not self._started:
            self._started = wires.busy
            if not wires.busy and scl > levels["scl"]:
                self._cut_in = True
            if self._cut_in:
                self._seen_from_ns = self._circuit.clock.now

    def timer_fired(self) -> None:
        self._fired_ns = self._circuit.clock.now

    def finish(self) -> None:
        if self._cut_in:
            note = f"the capture begins within a transaction on {self.bus}, which is left out"
            self._tally.notes.append(note)
        if self.busy:
            self._tally.notes.append(f"the capture ends within a transaction on {self.bus}")
            self._wires.log_so_far()
        for pointers in self._pointers.values():
            if mismatch := pointers.mismatch:
                self._tally.differ(mismatch)
        for name, cycles in self.cycles.items():
            if cycles.early:
                self._judge_write_time(name, cycles)

    # ---- What the wires call

    def addressing(self, time_ns: int, address: int, acked: bool) -> None:
        """The real chips have answered an address, and the models are about to."""
        self._end_message(stopped=False)
        if not acked:
            return
        if not self._bus.chips_at(address):
            self._learn_route(address)
        for chip in self._bus.chips_at(address):
            if self._learners[chip.name].writing:
                what = f"address 0x{address:02x}, in the write cycle"
                self.cycles[chip.name].end_early(Mismatch(time_ns, chip.name, what, "ACK", "NACK"))
                self._learners[chip.name].end_write_cycle()
                if self.cycles[chip.name].is_too_soon(time_ns):
                    self._stored.discard(chip.name)

    def exchanged(self, exchange: Exchange) -> None:
        if exchange.step is Step.START:
            self._address(exchange)
            return
        self._count += 1
        is_there = exchange.acked if exchange.step is Step.WRITE else exchange.byte != IDLE_BYTE
        if self._excused and is_there:
            self._tally.differ(self._excused)
            self._excused = None
        if exchange.step is Step.WRITE:
            self._write(exchange)
        elif self._judging:
            self._read(exchange)

    # ---- Addresses

    def _address(self, exchange: Exchange) -> None:
        time_ns, _, address, byte, acked, answer = exchange
        tally = self._tally
        self._chips = self._bus.chips_at(address)
        placed = self._placed_at(address)
        if not placed:
            tally.strangers[self._bus.number, address] += 1
            return
        if not self._chips and acked and any(map(self._may_be_connected, placed)):
            tally.unknown += 1
            return
        name = (self._chips[0] if self._chips else placed[0].chip).name
        self._judging = acked and bool(answer)
        mismatch = Mismatch(time_ns, name, f"address 0x{address:02x}", _ACKS[acked], _ACKS[answer])
        if not acked and answer and self._could_refuse(name, time_ns):
            self._excused = mismatch
            tally.unknown += 1
        else:
            tally.transfers += 1
            if tally.count(time_ns, acked, answer, ALL_BITS):
                tally.differ(mismatch)
        for chip in self._chips:
            if acked:
                self._answered.add(chip.name)
                self.cycles[chip.name].end(self._circuit.clock.now)
                if byte & 1:
                    self._pointers_of(chip).read_begins(time_ns, chip.name in self._stored)
            else:
                self._learners[chip.name].refused()
                self.cycles[chip.name].refuse(time_ns)

    def _could_refuse(self, name: str, start_ns: int) -> bool:
        """Whether the model, which ACKed, would have had cause not to."""
        # A chip may go by how it stood at the START, and the model is asked nine bits later.
        if self._fired_ns >= start_ns - self._slack_ns:
            return True
        cycles = self.cycles[name]
        if start_ns < cycles.model_end_ns and cycles.began_ns is None:
            # It has ACKed early and now refuses again, so that ACK was no sign of a faster part.
            doubtful, cycles.just_ended = cycles.just_ended, None
            if doubtful:
                cycles.early.remove(doubtful)
                self._tally.differ(doubtful)
            return True
        unseen_write_ends_ns = self._seen_from_ns + self._cycle_ns(name)
        is_new = name not in self._answered and not self._circuit.spec.cold
        return is_new and start_ns < unseen_write_ends_ns

    def _placed_at(self, address: int) -> list[Placed]:
        return [each for each in self._bus.topology.placed.values() if address in each.addresses]

    def _may_be_connected(self, placed: Placed) -> bool:
        """Whether the muxes before it may have been set to reach it before the capture began."""
        closed = [each.mux for each in placed.path if not self._bus.topology.is_connected(each)]
        return not any(
            mux in self._written or self._learners[mux].known or self._learners[mux].was_reset
            for mux in closed
        )

    def _learn_route(self, address: int) -> None:
        candidates = list(filter(self._may_be_connected, self._placed_at(address)))
        for segment in candidates[0].path if len(candidates) == 1 else ():
            if not self._bus.topology.is_connected(segment):
                self._learners[segment.mux].connected(segment.channel)

    # ---- Data

    def _write(self, exchange: Exchange) -> None:
        time_ns, _, _, byte, acked, answer = exchange
        self._sent += bool(answer)
        for chip in self._chips if answer else ():
            if self._count == chip.pointer_bytes:
                self._pointed.add(chip.name)
            elif self._count > chip.pointer_bytes:
                self._wrote_data = True
                self._written.add(chip.name)
                if chip.touched:
                    self._learners[chip.name].wrote(chip.touched)
        if self._judging and self._tally.count(time_ns, acked, answer, ALL_BITS):
            what = f"byte {self._count} of a write, 0x{byte:02x}"
            self._differ(time_ns, what, _ACKS[acked], _ACKS[answer])

    def _read(self, exchange: Exchange) -> None:
        time_ns, _, _, byte, acked, answer = exchange
        chip, *others = self._chips
        held = ALL_BITS
        if chip.pointer_bytes and chip.name not in self._pointed and not self._circuit.spec.cold:
            held = 0  # it could be from anywhere
        elif chip.touched and not others:
            held = self._learners[chip.name].read(chip.touched, byte, answer)
        if self._tally.count(time_ns, byte, answer, held):
            what = f"byte {self._count} of a read" + (f", {chip.touched}" if chip.touched else "")
            self._differ(time_ns, what, f"0x{byte:02x}", f"0x{answer & held | byte & ~held:02x}")
        self._judging = acked

    def _differ(self, time_ns: int, what: str, real: str, model: str) -> None:
        self._tally.differ(Mismatch(time_ns, self._chips[0].name, what, real, model))

    def _end_message(self, stopped: bool) -> None:
        for chip in self._chips:
            learner = self._learners[chip.name]
            learner.message_ended()
            self._pointers_of(chip).message_ended(self._sent)
            self._stored.discard(chip.name)
            if stopped and self._wrote_data:
                self._stored.add(chip.name)
                if learner.writing or not learner.cycle_input:
                    now_ns = self._circuit.clock.now
                    self.cycles[chip.name].begin(now_ns, self._cycle_ns(chip.name))
        self._chips, self._judging, self._excused = (), False, None
        self._count, self._sent, self._wrote_data = 0, 0, False

    def _pointers_of(self, chip: I2cChip) -> Pointers:
        if chip.name not in self._pointers:
            self._pointers[chip.name] = Pointers(self._learners[chip.name], chip.pointer_bytes)
        return self._pointers[chip.name]

    # ---- Write cycles

    def _cycle_ns(self, name: str) -> int:
        """How long the model's write cycle is. Zero if it is not known to have one."""
        signal = self._learners[name].cycle_input
        return round(self._circuit.read(f"{name}.{signal}") * SECOND) if signal else 0

    def _judge_write_time(self, name: str, cycles: WriteCycles) -> None:
        """A part may beat its sheet. But a time that the rig file gives is a claim about it."""
        if self._cycle_ns(name) <= cycles.over_ns:
            return
        signal = self._learners[name].cycle_input
        if any(place.signal.name == signal for place, _ in self._circuit.spec.devices[name].inputs):
            for mismatch in cycles.early:
                self._tally.differ(mismatch)
        else:
            self._tally.notes.append(
                f"{name}: {cycles}; set `{signal}` to {cycles.fitting} to model this very part. "
                f"Being faster than the model's {self._cycle_ns(name) / 1e6:g} ms is no fault "
                "of the part, but a driver that counts on it will fail with another"
            )
