// The RP2040's PWM (datasheet, "PWM"). rp2040js has one too, but its phase-correct outputs never
// rise, and one wrap lets the DMA run without pause.

import { notEmulated } from "../bridge.mjs";
import { Peripheral, ROUNDING_NS, field } from "./peripheral.mjs";

const [CSR, DIV, CTR, CC, TOP, SLICE_BYTES] = [0x00, 0x04, 0x08, 0x0c, 0x10, 0x14];
const [EN, INTR, INTE, INTF, INTS] = [0xa0, 0xa4, 0xa8, 0xac, 0xb0];
const [ENABLED, PH_CORRECT, A_INV, DIVMODE, PH_RET, PH_ADV] = [0x01, 0x02, 0x04, 0x30, 0x40, 0x80];
const [SLICES, IRQ, FIRST_DREQ] = [8, 4, 24];

/** A counter with two outputs. It wakes only at an edge or a wrap. */
class Slice extends Peripheral {
  #chip;
  #onChange;
  #alarm;
  #place = 0; // in the period, which goes on through the count down if it is phase-correct
  #placedNs = 0;
  #countNs = 0;
  #compare = [0, 0]; // as latched at the last wrap
  #top = 0xffff;

  /** B's level in bit 1, and A's in bit 0. */
  levels = 0;

  constructor(chip, index, onChange) {
    super(`PWM slice ${index}`, { [CSR]: 0, [DIV]: 0x10, [CC]: 0, [TOP]: 0xffff });
    this.#chip = chip;
    this.#onChange = onChange;
    this.#alarm = chip.clock.createAlarm(() => chip.board.unattended(() => this.retime()));
  }

  reset() {
    super.reset();
    this.#place = this.levels = 0;
    this.retime();
  }

  read(offset) {
    if (offset !== CTR) return super.read(offset);
    this.retime();
    return this.#counter;
  }

  write(offset, value) {
    this.retime();
    if (offset === CTR) this.#place = field(value, 0, 16);
    else super.write(offset, offset === CSR ? value & ~(PH_RET | PH_ADV) : value);
    if (offset === CSR) {
      if (value & ENABLED && value & DIVMODE) throw notEmulated("a PWM slice's input");
      if (value & PH_ADV) this.#place++;
      if (value & PH_RET) this.#placedNs += this.#countNs;
    }
    this.retime();
  }

  /** Count up to the present, and wait for the next edge at the rate that now holds. */
  retime() {
    const [{ registers }, nowNs] = [this, this.#chip.clock.nanos];
    const running = registers[CSR] & ENABLED;
    let wrapped = false;
    if (this.#countNs) {
      const counts = Math.max(
        0,
        Math.floor((nowNs - this.#placedNs + ROUNDING_NS) / this.#countNs),
      );
      this.#place += counts;
      this.#placedNs += counts * this.#countNs;
      wrapped = this.#place >= this.#period;
      if (wrapped) this.#place = 0;
    } else {
      this.#placedNs = nowNs;
    }
    if (wrapped || !running) {
      this.#compare = [field(registers[CC], 0, 16), field(registers[CC], 16, 16)];
      this.#top = field(registers[TOP], 0, 16);
    }
    const divisor = (field(registers[DIV], 4, 8) || 256) + field(registers[DIV], 0, 4) / 16;
    this.#countNs = running ? divisor * this.#chip.cycleNs : 0;
    if (running) this.#drive(nowNs);
    else this.#alarm.cancel();
    this.#onChange(wrapped);
  }

  #drive(nowNs) {
    const [period, control] = [this.#period, this.registers[CSR]];
    let next = period;
    this.levels = field(control, Math.log2(A_INV), 2);
    this.#compare.forEach((compare, output) => {
      this.levels ^= Number(this.#counter < compare) << output;
      const edge = compare > this.#place || !(control & PH_CORRECT) ? compare : period - compare;
      if (edge > this.#place) next = Math.min(next, edge);
    });
    this.#alarm.schedule(
      Math.max(0, this.#placedNs + (next - this.#place) * this.#countNs - nowNs),
    );
  }

  get #period() {
    return (this.#top + 1) * (this.registers[CSR] & PH_CORRECT ? 2 : 1);
  }

  get #counter() {
    return this.#place <= this.#top ? this.#place : Math.max(0, this.#period - 1 - this.#place);
  }
}

export class Pwm extends Peripheral {
  #chip;
  #slices;

  // For rp2040js's pins: a bit for each GPIO.
  gpioValue = 0;
  gpioDirection = ~0;
  gpioOnInput() {}

  // For its clock tree, which would set each one's frequency.
  channels = [];

  constructor(chip) {
    super("PWM", { [INTR]: 0, [INTE]: 0, [INTF]: 0 });
    this.#chip = chip;
    this.#slices = Array.from(
      { length: SLICES },
      (_, index) => new Slice(chip, index, (wrapped) => this.#follow(index, wrapped)),
    );
    chip.mcu.addClockListener(() => this.#slices.forEach((slice) => slice.retime()));
  }

  reset() {
    super.reset();
    for (const slice of this.#slices) slice.reset();
    this.#chip.interrupt(IRQ, false);
  }

  read(offset) {
    const { registers } = this;
    if (offset < EN)
      return this.#slices[Math.floor(offset / SLICE_BYTES)].read(offset % SLICE_BYTES);
    if (offset === INTS) return (registers[INTR] & registers[INTE]) | registers[INTF];
    if (offset !== EN) return super.read(offset);
    return this.#slices.reduce(
      (all, slice, index) => all | ((slice.read(CSR) & ENABLED) << index),
      0,
    );
  }

  write(offset, value, bits) {
    if (offset < EN) {
      this.#slices[Math.floor(offset / SLICE_BYTES)].write(offset % SLICE_BYTES, value);
    } else if (offset === EN) {
      this.#slices.forEach((slice, index) => {
        slice.write(CSR, (slice.read(CSR) & ~ENABLED) | field(value, index, 1));
      });
    } else {
      super.write(offset, offset === INTR ? this.registers[INTR] & ~bits : value);
    }
    this.#chip.interrupt(IRQ, this.read(INTS));
  }

  /** A slice has two GPIOs of the first sixteen, and the same two of the rest. */
  #follow(index, wrapped) {
    const twice = (levels) => (levels << (2 * index)) * 0x10001;
    const changed = (this.gpioValue ^ twice(this.#slices[index].levels)) & twice(0b11);
    this.gpioValue ^= changed;
    if (changed) this.#chip.pins.update(changed);
    if (wrapped) {
      this.registers[INTR] |= 1 << index;
      this.#chip.interrupt(IRQ, this.read(INTS));
      this.#chip.dma.requestOne(FIRST_DREQ + index);
    }
  }
}
