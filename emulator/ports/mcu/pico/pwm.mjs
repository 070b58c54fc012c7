// The RP2040's PWM (datasheet, "PWM"). rp2040js has one too, but its phase-correct outputs never
// rise, and one wrap lets the DMA run without pause.

import { notEmulated } from "../bridge.mjs";
import { Peripheral, ROUNDING_NS, field } from "./peripheral.mjs";
import { Use } from "./pins.mjs";

const [CSR, DIV, CTR, CC, TOP, SLICE_BYTES] = [0x00, 0x04, 0x08, 0x0c, 0x10, 0x14];
const [EN, INTR, INTE, INTF, INTS] = [0xa0, 0xa4, 0xa8, 0xac, 0xb0];
const [ENABLED, PH_CORRECT, A_INV, DIVMODE, PH_RET, PH_ADV] = [0x01, 0x02, 0x04, 0x30, 0x40, 0x80];
const [SLICES, IRQ, FIRST_DREQ] = [8, 4, 24];
const DREQS = Array.from({ length: SLICES }, (_, index) => FIRST_DREQ + index);
const sliceOf = (gp) => (gp >> 1) % SLICES;

/** A counter with two outputs. It wakes only at an edge or a wrap, and may coast past those. */
class Slice extends Peripheral {
  #chip;
  #onChange;
  #place = 0; // in the period, which goes on through the count down if it is phase-correct
  #placedNs = 0;
  #countNs = 0;
  #compare = [0, 0]; // as latched at the last wrap
  #top = 0xffff;

  /** B's level in bit 1, and A's in bit 0. */
  levels = 0;

  constructor(chip, index, onChange, onWrap) {
    super(`PWM slice ${index}`, { [CSR]: 0, [DIV]: 0x10, [CC]: 0, [TOP]: 0xffff });
    this.#chip = chip;
    this.#onChange = onChange;
    const wake = () => this.retime() && onWrap();
    this.alarm = chip.clock.createAlarm(() => chip.board.unattended(wake));
  }

  get isRunning() {
    return this.#countNs > 0;
  }

  reset() {
    super.reset();
    this.#place = this.levels = 0;
    this.retime();
  }

  read(offset) {
    if (offset !== CTR) return super.read(offset);
    this.retime();
    return this.#counterAt(this.#place);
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

  /** Count up to the present, and wait for the next edge at the present rate. True at a wrap. */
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
    if (running) {
      this.levels = this.#levelsAt(this.#place);
      this.#waitForEdge();
    } else {
      this.alarm.cancel();
    }
    this.#onChange(wrapped);
    return wrapped;
  }

  /**
   * From a wrap, go through the whole periods up to an instant, but for the last. Gives the times
   * at which an output turned over in them. Nothing may look at the slice until then.
   */
  coast(untilNs, output) {
    const [period, countNs] = [this.#period, this.#countNs];
    const spans = [];
    for (let place = 0, next; place < period; place = next) {
      next = this.#nextEdge(place);
      const turns = field(this.#levelsAt(place) ^ this.#levelsAt(next % period), output, 1);
      spans.push({ spanNs: (next - place) * countNs, turns });
    }
    const timesNs = [];
    const periods = Math.floor((untilNs - this.#placedNs) / (period * countNs)) - 1;
    for (let at = 0; at < periods * spans.length; at++) {
      const { spanNs, turns } = spans[at % spans.length];
      this.#placedNs += spanNs;
      if (turns) timesNs.push(this.#placedNs);
    }
    this.#waitForEdge();
    return timesNs;
  }

  #waitForEdge() {
    const edgeNs = this.#placedNs + (this.#nextEdge(this.#place) - this.#place) * this.#countNs;
    this.alarm.schedule(Math.max(0, edgeNs - this.#chip.clock.nanos));
  }

  #levelsAt(place) {
    const counter = this.#counterAt(place);
    const levels = Number(counter < this.#compare[0]) | (Number(counter < this.#compare[1]) << 1);
    return levels ^ ((this.registers[CSR] / A_INV) & 0b11);
  }

  #nextEdge(place) {
    const period = this.#period;
    let next = period;
    for (const compare of this.#compare) {
      const edge =
        compare > place || !(this.registers[CSR] & PH_CORRECT) ? compare : period - compare;
      if (edge > place) next = Math.min(next, edge);
    }
    return next;
  }

  get #period() {
    return (this.#top + 1) * (this.registers[CSR] & PH_CORRECT ? 2 : 1);
  }

  #counterAt(place) {
    return place <= this.#top ? place : Math.max(0, this.#period - 1 - place);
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
      (_, index) =>
        new Slice(
          chip,
          index,
          (wrapped) => this.#follow(index, wrapped),
          () => this.coast(index),
        ),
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

  /** While the core sleeps, edges that only the rig can notice need no alarm each. */
  coast(index) {
    const [chip, slices] = [this.#chip, this.#slices];
    let untilNs = chip.asleepUntilNs;
    if (!untilNs || this.registers[INTE] || chip.dma.awaits(...DREQS) || chip.pins.isHeeded) return;
    let alarm = chip.clock.nextAlarm;
    while (alarm && slices.some((slice) => slice.alarm === alarm)) alarm = alarm.next;
    untilNs = Math.min(untilNs, alarm?.nanos ?? untilNs);
    // The rig must get the edges in their order, so only one pin's can go ahead of the clock.
    const wired = chip.pins.wiredWith(Use.PWM).filter((gp) => slices[sliceOf(gp)].isRunning);
    const own = wired.find((gp) => sliceOf(gp) === index);
    if (own === undefined) slices[index].coast(untilNs, 0);
    else if (wired.length === 1 && chip.pins.isPlain(own)) {
      chip.pins.toggle(own, slices[index].coast(untilNs, own % 2));
    }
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
