// rp2040js's clock tree, in which nothing ever stops, with the clocks that it leaves out.

import { Crash, notEmulated } from "../bridge.mjs";
import { amend, field } from "./peripheral.mjs";

const [RESUS_CTRL, WAKE_EN0, SLEEP_EN1] = [0x78, 0xa0, 0xac];
const [RESUS_ENABLE, CLOCK_ENABLE] = [1 << 8, 1 << 11];
const POWERED_DOWN = 0b101001; // a PLL, its VCO, or its dividers
const [TICK, TICK_ENABLE] = [0x2c, 1 << 9]; // the watchdog's

export class Clocks {
  #mcu;

  constructor({ mcu, watchdog }) {
    this.#mcu = mcu;
    for (const pll of [mcu.pllSys, mcu.pllUsb]) {
      const { get } = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(pll), "frequency");
      Object.defineProperty(pll, "frequency", {
        get: () => (pll.pwr & POWERED_DOWN ? 0 : get.call(pll)),
      });
    }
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
    const { clocks, xoscFreq } = this.#mcu;
    let cycles = 0;
    const isAMicrosecondAt = (hz) => Math.abs(hz / 1e6 - cycles) < 1;
    amend(watchdog, "readUint32", (read, offset) =>
      offset === TICK ? read(offset) | cycles : read(offset),
    );
    amend(watchdog, "writeUint32", (write, offset, value) => {
      write(offset, value);
      if (offset !== TICK) return;
      cycles = field(value, 0, 9);
      const isRight = [clocks.refFreq, xoscFreq].some(isAMicrosecondAt);
      if (cycles && value & TICK_ENABLE && !isRight) throw notEmulated("a tick other than 1 µs");
    });
  }
}
