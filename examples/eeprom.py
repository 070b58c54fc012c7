"""A 24C02: 256 bytes of EEPROM in 8-byte pages (Atmel AT24C02C, "Write Operations")."""

from chiprig.emulator import ERROR, NOTE, SECOND, RegisterChip, Rule, Slot, number, output, register

SIZE = 256
PAGE = 8

SOURCE = "AT24C02C, Write Operations"
BUSY = Rule("24c02.busy", NOTE, "It was addressed in its write cycle. Polling is fine.", SOURCE)
PAGE_WRAP = Rule("24c02.page-wrap", ERROR, "A write ran past the end of its page.", SOURCE)
NO_STOP = Rule("24c02.no-stop", ERROR, "A write ended with a repeated START.", SOURCE)


class Eeprom(RegisterChip):
    kind = "24c02"
    title = "24C02: 2 kbit serial EEPROM"
    address = 0x50
    bus_source = SOURCE
    rules = (BUSY, PAGE_WRAP, NO_STOP)

    write_s: float = number(5e-3, "Write cycle time, tWR", low=0, high=1)
    busy: int = output("In its write cycle", of=bool)
    memory: list[int] = register("A stored byte", each=(f"byte{n}" for n in range(SIZE)))

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self.memory = self.recall("memory", [0xFF] * SIZE)
        self._page: dict[int, int] = {}  # bytes received and not yet programmed, by address
        self._write_cycle = self.timer(self._program)

    def ready(self) -> bool:
        if self.busy:
            self.report(BUSY, "no ACK: a page is being written")
        return not self.busy

    def load(self, address: int) -> int:
        self.touched = f"byte{address}"
        return self.memory[address]

    def store(self, address: int, byte: int) -> bool:
        if self._page and address % PAGE == 0:
            self.report(PAGE_WRAP, f"a write wrapped to 0x{address:02x}; split it at each page")
        self.touched = f"byte{address}"
        self._page[address] = byte
        # A read runs on through the whole memory, but in a write only the low three bits count up.
        self.pointer = address - address % PAGE + (address + 1) % PAGE
        return True

    def stop(self) -> None:
        if self._page:
            self.busy = 1
            self._write_cycle.start(self.write_s * SECOND)
            self.refresh()

    def restart(self) -> None:
        if self._page:
            self.report(NO_STOP, "the data was dropped: only a STOP starts the write cycle")
        self._page.clear()

    def bus_error(self) -> None:
        self._page.clear()

    def _program(self) -> None:
        for address, byte in self._page.items():
            self.memory[address] = byte
        self._page.clear()
        self.busy = 0
        self.keep(memory=self.memory)
