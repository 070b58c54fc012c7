// The RP2040's ADC (datasheet, "ADC and Temperature Sensor"). rp2040js has one too, but its FIFO is
// half as deep, its round robin goes astray, and it is ready before it has been turned on.

import { MISUSE } from "../board.mjs";
import { Peripheral, field } from "./peripheral.mjs";

const [CS, RESULT, FCS, FIFO, DIV] = [0x00, 0x04, 0x08, 0x0c, 0x10];
const [INTR, INTE, INTF, INTS] = [0x14, 0x18, 0x1c, 0x20];
const WRITABLE = { [CS]: 0x1f700b, [FCS]: 0xf00000f, [DIV]: 0xffffff, [INTE]: 1, [INTF]: 1 };
const AT_RESET = { [CS]: 0, [RESULT]: 0, [FCS]: 0, [DIV]: 0, [INTE]: 0, [INTF]: 0 };

// In CS and FCS
const [EN, TS_EN, START_ONCE, START_MANY, READY] = [1, 2, 4, 8, 0x100];
const [AINSEL, RROBIN, LEVEL, THRESH] = [12, 16, 16, 24]; // the lowest bits of fields
const [FIFO_EN, SHIFT, DREQ_EN, EMPTY, FULL, UNDER, OVER] = [1, 2, 8, 0x100, 0x200, 0x400, 0x800];

const [IRQ, DREQ] = [22, 36];
const FIFO_DEPTH = 8;
const CONVERSION_CYCLES = 96;
const NS_BETWEEN_LOOKS = 10_000; // at a clock that has stopped while it runs freely
const [REFERENCE_V, STEPS] = [3.3, 4096];
const [FIRST_GPIO, VSYS, SENSOR, CHANNELS] = [26, 3, 4, 5];
const ON_THE_PICO_V = { [VSYS]: 5 / 3, [SENSOR]: 0.706 }; // through a divider, and at 27 °C

export class Adc extends Peripheral {
  #chip;
  #done;
  #paced;
  #sample = null; // that is being converted
  #fifo = [];
  #flags = 0;
  #cycleNs = 0; // as of the last start
  #activeAtNs = 0;

  constructor(chip) {
    super("ADC", AT_RESET);
    this.#chip = chip;
    this.#done = chip.clock.createAlarm(() => this.#finish());
    this.#paced = chip.clock.createAlarm(() => this.registers[CS] & START_MANY && this.#start());
  }

  reset() {
    super.reset();
    this.#done.cancel();
    [this.#sample, this.#fifo, this.#flags] = [null, [], 0];
    this.#signal();
  }

  isStatus(offset) {
    return offset !== FIFO;
  }

  get idle() {
    const control = this.registers[CS];
    if (!(control & EN)) return { what: "the ADC, which adc_init has not enabled" };
    if (!this.#hz) return { what: "the ADC, whose clock is stopped" };
    if (control & START_MANY || this.#sample !== null) return null;
    return { what: "the ADC, which has not been started", sinceNs: this.#activeAtNs };
  }

  read(offset) {
    const [{ registers }, level] = [this, this.#fifo.length];
    switch (offset) {
      case CS:
        return registers[CS] | (this.#isReady ? READY : 0);
      case FCS: {
        const fullness = (level ? 0 : EMPTY) | (level === FIFO_DEPTH ? FULL : 0);
        return registers[FCS] | this.#flags | fullness | (level << LEVEL);
      }
      case FIFO:
        return this.#take();
      case INTR:
        return Number(level >= field(registers[FCS], THRESH, 4));
      case INTS:
        return (this.read(INTR) & registers[INTE]) | registers[INTF];
      default:
        return super.read(offset);
    }
  }

  write(offset, value, bits) {
    const wasRunning = this.registers[CS] & START_MANY && this.registers[CS] & EN;
    if (offset in WRITABLE) super.write(offset, value & WRITABLE[offset]);
    if (offset === FCS) this.#flags &= ~bits;
    if (offset === CS && value & (START_ONCE | START_MANY) && !(wasRunning && value & START_MANY)) {
      if (!(value & EN)) this.#chip.board.warn(MISUSE, "the ADC was started while it was off");
      this.#start();
    }
    this.#signal();
  }

  get #isReady() {
    return this.registers[CS] & EN && this.#sample === null && this.#hz;
  }

  get #hz() {
    return this.#chip.clocks.hzOf("adc");
  }

  #start() {
    if (!this.#hz) this.#paced.schedule(NS_BETWEEN_LOOKS);
    if (!this.#isReady) return;
    const steps = (this.#volts(field(this.registers[CS], AINSEL, 3)) / REFERENCE_V) * STEPS;
    this.#sample = Math.max(0, Math.min(STEPS - 1, Math.round(steps)));
    this.#cycleNs = 1e9 / this.#hz;
    this.#done.schedule(CONVERSION_CYCLES * this.#cycleNs);
  }

  #volts(channel) {
    const { board, mcu, pins } = this.#chip;
    if (channel === SENSOR && !(this.registers[CS] & TS_EN)) {
      board.warn(MISUSE, "the ADC read its temperature sensor, which was off");
      return 0;
    }
    const volts = ON_THE_PICO_V[channel] ?? board.volts(`gp${FIRST_GPIO + channel}`);
    if (volts !== null) return volts;
    pins.read();
    return mcu.gpio[FIRST_GPIO + channel]?.rawInputValue ? REFERENCE_V : 0;
  }

  #finish() {
    const { registers } = this;
    [registers[RESULT], this.#sample] = [this.#sample, null];
    if (registers[FCS] & FIFO_EN) {
      if (this.#fifo.length === FIFO_DEPTH) this.#flags |= OVER;
      else this.#fifo.push(registers[RESULT] >> (registers[FCS] & SHIFT ? 4 : 0));
    }
    if (field(registers[CS], RROBIN, CHANNELS)) {
      let channel = field(registers[CS], AINSEL, 3);
      do channel = (channel + 1) % CHANNELS;
      while (!field(registers[CS], RROBIN + channel, 1));
      registers[CS] = (registers[CS] & ~(0b111 << AINSEL)) | (channel << AINSEL);
    }
    const restCycles = Math.max(0, 1 + registers[DIV] / 256 - CONVERSION_CYCLES);
    this.#paced.schedule(restCycles * this.#cycleNs);
    this.#activeAtNs = this.#chip.nowNs;
    this.#signal();
  }

  #take() {
    if (!this.#fifo.length) this.#flags |= UNDER;
    const sample = this.#fifo.shift() ?? 0;
    this.#signal();
    return sample;
  }

  #signal() {
    this.#chip.interrupt(IRQ, this.read(INTS));
    this.#chip.request(DREQ, this.registers[FCS] & DREQ_EN && this.#fifo.length && this.read(INTR));
  }
}
