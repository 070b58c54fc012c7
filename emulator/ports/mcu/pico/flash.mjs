// A Pico's flash chip, a W25Q, as the SSI reaches it with commands: so the SDK can erase it,
// program it and read its ID. Running from it is rp2040js's work. Writes take their time.

import { hex, notEmulated } from "../bridge.mjs";
import { Peripheral, field } from "./peripheral.mjs";
import { Override } from "./pins.mjs";

const [CTRLR0, EEPROM_READ] = [0x00, 3]; // its TMOD, for running from the flash
const [SSIENR, TXFLR, RXFLR, SR, DMACR, DR0] = [0x08, 0x20, 0x24, 0x28, 0x4c, 0x60];
const SSI_BYTES = 0x100;
const [TFNF, TFE, RFNE] = [2, 4, 8];
const [SS_CTRL, IO_QSPI_BYTES] = [0x0c, 0x30];

const [PROGRAM, READ, STATUS_1, WRITE_ENABLE, STATUS_2] = [0x02, 0x03, 0x05, 0x06, 0x35];
const [WRITE_DISABLE, UNIQUE_ID, JEDEC_ID] = [0x04, 0x4b, 0x9f];
const ERASED_BYTES = { 0x20: 4096, 0x52: 32768, 0xd8: 65536 };
// Those that set it up for running from, and the ones that bring it back from that.
const HARMLESS = [0x00, 0x01, 0x31, 0x50, 0xab, 0xbb, 0xeb, 0xff];
const BUSY_MS = { [PROGRAM]: 0.4, 0x20: 45, 0x52: 120, 0xd8: 150 };
const [BUSY, WRITE_ENABLED, QUAD_ENABLED] = [1, 2, 2];
const PAGE_BYTES = 256;
const W25Q16 = [0xef, 0x40, 0x15];
const OUR_ID = [0xe6, 0x60, 1, 2, 3, 4, 5, 6]; // after four dummy bytes

function zeros(bytes) {
  return Object.fromEntries(Array.from({ length: bytes / 4 }, (_, index) => [4 * index, 0]));
}

class FlashChip {
  #memory;
  #clock;
  #command = [];
  #writable = false;
  #busyUntilNs = 0;

  constructor({ mcu, clock }) {
    [this.#memory, this.#clock] = [mcu.flash, clock];
  }

  exchange(byte) {
    const place = this.#command.push(byte) - 1;
    switch (this.#command[0]) {
      case READ:
        return place < 4 ? 0 : this.#memory[(this.#address + place - 4) % this.#memory.length];
      case STATUS_1:
        if (this.#clock.nanos < this.#busyUntilNs) return BUSY | WRITE_ENABLED;
        return this.#writable ? WRITE_ENABLED : 0;
      case STATUS_2:
        return QUAD_ENABLED;
      case JEDEC_ID:
        return W25Q16[place - 1] ?? 0;
      case UNIQUE_ID:
        return OUR_ID[place - 5] ?? 0;
      default:
        return 0;
    }
  }

  deselect() {
    const [address, [command, , , , ...data]] = [this.#address, this.#command.splice(0)];
    const erased = ERASED_BYTES[command];
    if (command === WRITE_ENABLE || command === WRITE_DISABLE) {
      this.#writable = command === WRITE_ENABLE;
    } else if (erased || command === PROGRAM) {
      const start = address - (address % (erased ?? PAGE_BYTES));
      if (this.#writable && erased) this.#memory.fill(0xff, start, start + erased);
      else if (this.#writable)
        data.forEach((byte, n) => (this.#memory[start + ((address + n) % PAGE_BYTES)] &= byte));
      if (this.#writable) this.#busyUntilNs = this.#clock.nanos + BUSY_MS[command] * 1e6;
      this.#writable = false;
    } else if (
      ![undefined, READ, STATUS_1, STATUS_2, JEDEC_ID, UNIQUE_ID, ...HARMLESS].includes(command)
    ) {
      throw notEmulated(`the flash's command ${hex(command)}`);
    }
  }

  get #address() {
    const [, high, middle, low] = this.#command;
    return (high << 16) | (middle << 8) | low;
  }
}

/** The flash's pins, of which only chip select matters. */
export class QspiPins extends Peripheral {
  constructor(chip) {
    super("IO_QSPI", zeros(IO_QSPI_BYTES));
    this.flash = new FlashChip(chip);
  }

  get selecting() {
    return field(this.registers[SS_CTRL], 8, 2) === Override.LOW;
  }

  write(offset, value) {
    super.write(offset, value);
    if (!this.selecting) this.flash.deselect();
  }
}

export class Ssi extends Peripheral {
  #chip;
  #pins;
  #received = [];

  constructor(chip, pins) {
    super("SSI", zeros(SSI_BYTES));
    [this.#chip, this.#pins] = [chip, pins];
  }

  read(offset) {
    if (offset === DR0) return this.#received.shift() ?? 0;
    if (offset === RXFLR) return this.#received.length;
    if (offset === TXFLR) return 0;
    if (offset !== SR) return super.read(offset);
    // Its own chip select ends a command when the FIFO runs dry, which firmware waits for here.
    if (!this.#pins.selecting) this.#pins.flash.deselect();
    return TFNF | TFE | (this.#received.length ? RFNE : 0);
  }

  write(offset, value) {
    if (offset === DMACR && value) throw notEmulated("DMA from the flash's SSI");
    if (offset === CTRLR0) this.#chip.flashIsMapped = field(value, 8, 2) === EEPROM_READ;
    if (offset === SSIENR) this.#received.length = 0;
    if (offset === DR0) this.#received.push(this.#pins.flash.exchange(value & 0xff));
    else super.write(offset, value);
  }
}
