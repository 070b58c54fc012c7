// rp2040js's clock tree, in which nothing ever stops, with the clocks that it leaves out.

import { Crash, notEmulated } from "../bridge.mjs";
import { Peripheral, amend, field } from "./peripheral.mjs";

const [RESUS_CTRL, WAKE_EN0, SLEEP_EN1] = [0x78, 0xa0, 0xac];
const [RESUS_ENABLE, CLOCK_ENABLE] = [1 << 8, 1 << 11];
const [PLL_CS, LOCK] = [0, 1 << 31];
const [VCO_OFF, DIVIDERS_OFF] = [0b100001, 0b1000]; // in a PLL's PWR
const [XOSC, XOSC_HZ, DORMANT, COMA] = [0x40024, 12e6, 0x08, 0x636f6d61];
const [TICK, TICK_ENABLE] = [0x2c, 1 << 9]; // the watchdog's

export class Clocks {
  #mcu;

  constructor({ mcu, watchdog }) {
    this.#mcu = mcu;
    this.ring = new RingOscillator(mcu);
    this.#mendCrystal(mcu.peripherals[XOSC]);
    this.#mendPll(mcu.pllSys);
    this.#mendPll(mcu.pllUsb);
    amend(mcu, "updateClocks", (update) => {
      if (!mcu.clocks.sysFreq) throw new Crash("crashed by stopping clk_sys, or its source");
      update();
    });
    this.#addRegisters();
    this.#addTick(watchdog);
  }

  /** Whether the UARTs and the SPI controllers have their clock. */
  get periRuns() {
    return this.#mcu.clocks.periFreq > 0;
  }

  /** Of "adc" or "rtc". It is 0 if that clock is stopped, or comes from a pin. */
  hzOf(name) {
    const { clocks, pllUsb, pllSys, roscFreq, xoscFreq } = this.#mcu;
    const [control, divisor] = [clocks[`${name}Ctrl`], clocks[`${name}Div`] >>> 0];
    const sources = [pllUsb.frequency, pllSys.frequency, roscFreq, xoscFreq];
    const sourceHz = (control & CLOCK_ENABLE && sources[field(control, 5, 3)]) || 0;
    return sourceHz / (divisor / 256 || 1);
  }

  #mendCrystal(crystal) {
    const mcu = this.#mcu;
    mcu.xoscFreq = 0;
    amend(crystal, "writeUint32", (write, offset, value) => {
      if (offset === DORMANT && value === COMA) throw notEmulated("dormant mode");
      write(offset, value);
      mcu.xoscFreq = crystal.enabled ? XOSC_HZ : 0;
      mcu.updateClocks();
    });
  }

  /** The SDK leaves alone a PLL that reads as locked at the frequency that it wants. */
  #mendPll(pll) {
    const { get } = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(pll), "frequency");
    Object.defineProperty(pll, "frequency", {
      get: () => (pll.pwr & (VCO_OFF | DIVIDERS_OFF) ? 0 : get.call(pll)),
    });
    amend(pll, "readUint32", (read, offset) => {
      const isLocked = !(pll.pwr & VCO_OFF) && this.#mcu.xoscFreq;
      return offset === PLL_CS && !isLocked ? read(offset) & ~LOCK : read(offset);
    });
  }

  /** A block's clock runs on in sleep, whatever its gates say. */
  #addRegisters() {
    const [{ clocks }, gates] = [this.#mcu, new Map()];
    const isGate = (offset) => offset >= WAKE_EN0 && offset <= SLEEP_EN1;
    amend(clocks, "readUint32", (read, offset) =>
      isGate(offset) ? (gates.get(offset) ?? ~0) : read(offset),
    );
    amend(clocks, "writeUint32", (write, offset, value) => {
      if (offset === RESUS_CTRL && value & RESUS_ENABLE) throw notEmulated("the clocks' resus");
      if (isGate(offset)) gates.set(offset, value);
      else write(offset, value);
    });
  }

  /** Start-up code may set it for the crystal before it moves clk_ref there. */
  #addTick(watchdog) {
    const { clocks } = this.#mcu;
    let cycles = 0;
    const isAMicrosecondAt = (hz) => Math.abs(hz / 1e6 - cycles) < 1;
    amend(watchdog, "readUint32", (read, offset) =>
      offset === TICK ? read(offset) | cycles : read(offset),
    );
    amend(watchdog, "writeUint32", (write, offset, value) => {
      write(offset, value);
      if (offset !== TICK) return;
      cycles = field(value, 0, 9);
      const isRight = [clocks.refFreq, XOSC_HZ].some(isAMicrosecondAt);
      if (cycles && value & TICK_ENABLE && !isRight) throw notEmulated("a tick other than 1 µs");
    });
  }
}

const [ROSC_CTRL, FREQA, FREQB, ROSC_DIV, ROSC_STATUS, RANDOMBIT] = [0, 4, 8, 0x10, 0x18, 0x1c];
const [DISABLE, ENABLED_AND_STABLE, RANDOM_TAPS] = [0xd1e, 0x80001000, 0xedb88320];

/** Its random bits are the same in every run. */
class RingOscillator extends Peripheral {
  #mcu;
  #hz;
  #noise = 1;

  constructor(mcu) {
    super("ROSC", {
      [ROSC_CTRL]: 0xaa0,
      [FREQA]: 0,
      [FREQB]: 0,
      [ROSC_DIV]: 0xab0,
      [ROSC_STATUS]: 0,
    });
    [this.#mcu, this.#hz] = [mcu, mcu.roscFreq];
  }

  read(offset) {
    if (offset === ROSC_STATUS) return this.#mcu.roscFreq ? ENABLED_AND_STABLE : 0;
    if (offset !== RANDOMBIT) return super.read(offset);
    this.#noise = (this.#noise >>> 1) ^ (this.#noise & 1 ? RANDOM_TAPS : 0);
    return this.#noise & 1;
  }

  write(offset, value) {
    super.write(offset, value);
    this.#mcu.roscFreq = field(this.registers[ROSC_CTRL], 12, 12) === DISABLE ? 0 : this.#hz;
    this.#mcu.updateClocks();
  }
}
