// An RP2040 from one reset to the next: rp2040js's, with some peripherals replaced by ours.

import { Crash, notEmulated } from "../bridge.mjs";
import { Adc } from "./adc.mjs";
import { Clocks } from "./clocks.mjs";
import { Core } from "./core.mjs";
import { Dma } from "./dma.mjs";
import { QspiPins, Ssi } from "./flash.mjs";
import { I2c } from "./i2c.mjs";
import { Pins } from "./pins.mjs";
import { Pio } from "./pio.mjs";
import { Pwm } from "./pwm.mjs";
import { Rtc } from "./rtc.mjs";
import { Serial } from "./serial.mjs";
import { Spi } from "./spi.mjs";
import { Spin } from "./spin.mjs";
import {
  Resets,
  flashCache,
  makeRevisionB2,
  mendDivider,
  mendInterpolator,
  mendTimer,
  regulator,
} from "./system.mjs";
import { Uart } from "./uart.mjs";

// rp2040js finds a peripheral by its address, less the last three digits.
const [SYSINFO, TIMER, WATCHDOG] = [0x40000, 0x40054, 0x40058];

const MOST_NS_BETWEEN_POLLS = 1_000_000;

export class Chip {
  #endNs = 0; // of the present slice of the run, on the clock
  #core;
  #i2c;
  #uart;
  #poll = null; // the last one in vain

  /** Whether the flash can be read as memory, which it can't while it is being sent commands. */
  flashIsMapped = true;

  /** `epochNs` is the rig's time at this reset. `reboot` must not return. */
  constructor(rp2040js, board, terminal, epochNs, reboot) {
    const mcu = new rp2040js.RP2040();
    const two = (Block) => [new Block(this, 0), new Block(this, 1)];
    Object.assign(this, { mcu, board, epochNs, clock: mcu.clock, cycleNs: 1e9 / mcu.clkSys });
    mcu.addClockListener((hz) => (this.cycleNs = 1e9 / hz));
    mcu.logger = {
      debug() {},
      info: (_, message) => message === "SEV" && this.#core.signalEvent(),
      warn: complain,
      error: complain,
    };

    this.spin = new Spin(this);
    this.#core = new Core(this, reboot);
    this.dma = new Dma(this);
    this.pins = new Pins(this);
    this.serial = new Serial(rp2040js, this, terminal);
    this.spi = two(Spi);
    this.#i2c = two(I2c);
    this.#uart = two(Uart);
    this.watchdog = mcu.peripherals[WATCHDOG];
    this.watchdog.onWatchdogTrigger = () => {
      board.note("the watchdog reset the MCU");
      reboot();
    };
    this.clocks = new Clocks(this);
    mcu.pio = two(Pio);
    mcu.pwm = new Pwm(this);
    mcu.uart = []; // or it would tell them of each change of their clock
    mendTimer(mcu.peripherals[TIMER], this.clock);
    mendDivider(mcu.sio);
    [mcu.sio.interp0, mcu.sio.interp1].forEach(mendInterpolator);
    makeRevisionB2(mcu.peripherals[SYSINFO]);

    const [i2c, { spi }, uart, { pio, pwm }] = [this.#i2c, this, this.#uart, mcu];
    const [adc, qspiPins, rtc] = [new Adc(this), new QspiPins(this), new Rtc(this)];
    const resettable = {
      ...{ 0: adc, 2: this.dma, 5: this.pins.functions, 8: this.pins.pads },
      ...{ 3: i2c[0], 4: i2c[1], 10: pio[0], 11: pio[1], 14: pwm, 15: rtc },
      ...{ 16: spi[0], 17: spi[1], 22: uart[0], 23: uart[1] },
    };
    Object.assign(mcu.peripherals, {
      0x14000: flashCache(),
      0x18000: new Ssi(this, qspiPins),
      0x4000c: new Resets(board, resettable),
      0x40018: qspiPins,
      0x40034: uart[0],
      0x40038: uart[1],
      0x4003c: spi[0],
      0x40040: spi[1],
      0x40044: i2c[0],
      0x40048: i2c[1],
      0x4004c: adc,
      0x40050: pwm,
      0x4005c: rtc,
      0x40060: this.clocks.ring,
      0x40064: regulator(),
      0x50000: this.dma,
      0x50200: pio[0],
      0x50300: pio[1],
    });
  }

  get nowNs() {
    return this.epochNs + this.clock.nanos;
  }

  /** The time on the clock until which only an alarm can wake the core, or 0 if it is awake. */
  get asleepUntilNs() {
    return this.#core.sleepsOn ? this.#endNs : 0;
  }

  /** A count that grows whenever the firmware prints, or acts on the rig. */
  get signsOfLife() {
    return this.serial.prints + this.board.actions;
  }

  /** The firmware has looked at a controller that has been unable to go on since then. */
  polledInVain(what, sinceNs) {
    this.#poll = { what, sinceNs, atNs: this.nowNs, seenAtNs: this.nowNs };
  }

  /** The same, at one that the firmware may mean to set going later, if it is not silent. */
  polledWhileIdle(what, sinceNs) {
    if (!this.pins.mayInterrupt) this.#poll = { what, sinceNs, atNs: this.nowNs };
  }

  /**
   * From then until now, it has done nothing but read that block's status. A block whose status
   * cannot change by itself has `idle`: `what` is waited for, and `sinceNs` when at most.
   */
  spunOn({ inReset, name, idle }, beganNs) {
    const { what, sinceNs = 0 } = inReset
      ? { what: `${name}, which is held in reset` }
      : (idle ?? {});
    if (!what) return;
    const [poll, fromNs] = [this.#poll, this.epochNs + beganNs];
    const goesOn = poll?.what === what && fromNs - poll.atNs <= MOST_NS_BETWEEN_POLLS;
    const waitingSinceNs = Math.max(sinceNs, goesOn ? poll.sinceNs : fromNs);
    if (inReset) this.polledInVain(what, waitingSinceNs);
    else this.polledWhileIdle(what, waitingSinceNs);
  }

  get stall() {
    if (this.#poll && this.nowNs - this.#poll.atNs <= MOST_NS_BETWEEN_POLLS) return this.#poll;
    return this.#i2c.map((each) => each.stall).find(Boolean);
  }

  interrupt(irq, level) {
    this.mcu.core.setInterrupt(irq, level);
  }

  request(dreq, wanted) {
    this.dma.request(dreq, wanted);
  }

  runUntil(untilNs) {
    const [{ clock }, { core }, endNs] = [this, this.mcu, untilNs - this.epochNs];
    this.#endNs = endNs;
    this.serial.listen();
    for (const uart of this.#uart) uart.listen();
    let lookAtNs = 0;
    while (clock.nanos < endNs) {
      if (core.waiting && (core.waiting = this.#core.sleepsOn)) {
        const leftNs = endNs - clock.nanos;
        clock.tick(clock.nextAlarm ? Math.min(clock.nanosToNextAlarm, leftNs) : leftNs);
      } else if (clock.nanos < lookAtNs) {
        clock.tick(core.executeInstruction() * this.cycleNs);
      } else {
        lookAtNs = this.spin.look(endNs);
      }
    }
  }
}

/** rp2040js logs what it cannot do, and carries on with a made-up result. */
export function complain(source, message) {
  const block = source.replace(/_BASE$/, "");
  const [, offset, written] = /peripheral \w+ \w+ (0x\w+)(?:: (0x\S+))?/.exec(message) ?? [];
  const [, address] = /(?:invalid|undefined).* address: (\w+)/.exec(message) ?? [];
  if (written === "0x0") return; // drivers turn off what they do not use
  if (offset) throw notEmulated(`the register at ${offset} in ${block}`);
  if (address) throw new Crash(`crashed on an access to 0x${address}, where nothing is emulated`);
  if (source === "CortexM0Core") throw new Crash("crashed on an undefined instruction");
  throw notEmulated(`a feature of ${block} ("${message}")`);
}
