// The RP2040's GPIOs on the board. rp2040js keeps their registers; this carries their levels to the
// rig and back.

import { PULLED_UP, UNWIRED } from "../board.mjs";
import { notEmulated } from "../bridge.mjs";
import { amend, field } from "./peripheral.mjs";

/** What a pin can be given to: its FUNCSEL. */
export const Use = { SPI: 1, UART: 2, I2C: 3, PWM: 4, CLOCK: 8 };

/** What a pin's override does to a signal on its way in or out. */
export const Override = { NONE: 0, INVERT: 1, LOW: 2, HIGH: 3 };

const [IO_BANK0, PADS_BANK0] = [0x40014, 0x4001c];
const [GPIO_IN, INTR0, INTR3] = [0x004, 0x0f0, 0x0fc];
const PINS_IN_AN_INTR = 8;
const ALL_PINS = 2 ** 30 - 1;
const NO_FUNCTION = 0x1f;
const FORCED = 0x3200; // OEOVER, and those of OUTOVER's values that hold a level
const PAD_AT_RESET = 0x56; // rp2040js has its input off
const LEVEL_LOW = 1; // of a pin's four interrupts
const SPI_CS = 1;
const VBUS_SENSE = 24; // a Pico on USB power has it high
const POLL_NS = 10_000; // for SPI frames that are being gathered

export class Pins {
  #chip;
  #gpio;
  #wired;
  #inputs = []; // the names of those wired pins that the rig decides
  #byUse = []; // as far as it has been asked for since a pin's use was written
  #levels = 0;
  #poll;
  #polling = false;
  #edgesAreRead = false; // the firmware uses a wired pin's flags, perhaps with no interrupt

  constructor(chip) {
    const { mcu, board } = chip;
    this.#chip = chip;
    this.#gpio = mcu.gpio;
    this.#wired = mcu.gpio.filter((pin) => nameOf(pin) in board.pins);
    this.#poll = chip.clock.createAlarm(() => {
      this.#polling = false;
      this.watch();
    });
    board.onChange(() => this.#polling && this.#poll.schedule(0));
    for (const pin of mcu.gpio) {
      Object.assign(pin, { padValue: PAD_AT_RESET, irqStatus: LEVEL_LOW, checkForUpdates() {} });
    }
    this.functions = this.#resetting(IO_BANK0, {
      ctrl: NO_FUNCTION,
      irqEnableMask: 0,
      irqForceMask: 0,
    });
    this.pads = this.#resetting(PADS_BANK0, { padValue: PAD_AT_RESET });

    amend(mcu.sio, "readUint32", (read, offset) =>
      offset === GPIO_IN ? this.read() : read(offset),
    );
    amend(mcu.sio, "writeUint32", (write, offset, value) => {
      const { gpioValue, gpioOutputEnable } = mcu.sio;
      write(offset, value);
      this.update((gpioValue ^ mcu.sio.gpioValue) | (gpioOutputEnable ^ mcu.sio.gpioOutputEnable));
    });
    amend(mcu.peripherals[PADS_BANK0], "writeUint32", (write, offset, value) => {
      board.sendDeferred();
      write(offset, value);
      this.update();
    });
    // A pin has its level before its interrupt is cleared or enabled, and so makes no edge then.
    amend(mcu.peripherals[IO_BANK0], "writeUint32", (write, offset, value) => {
      if (offset >= INTR0) this.#sense();
      else board.sendDeferred(); // those bytes went through the pins as they were
      this.#noteFlagsUsed(offset, mcu.peripherals[IO_BANK0].rawWriteValue);
      write(offset, value);
      this.#byUse = [];
      if (offset < INTR0) this.update();
      else this.watch();
    });
    amend(mcu.peripherals[IO_BANK0], "readUint32", (read, offset) => {
      if (offset >= INTR0 || offset % 8 === 0) this.#sense();
      this.#noteFlagsUsed(offset, ~0);
      this.watch();
      return read(offset);
    });
  }

  get mayInterrupt() {
    return this.#wired.some((pin) => pin.irqEnableMask);
  }

  /** Whether an interrupt or a state machine waits on any pin, which may be an output. */
  get isHeeded() {
    return this.#gpio.some((pin) => pin.irqEnableMask) || this.#pioWaits || this.#edgesAreRead;
  }

  /** The numbers of the wired pins that have this use. */
  wiredWith(use) {
    return this.#wired.filter((pin) => pin.functionSelect === use).map((pin) => pin.index);
  }

  /** Whether a pin turns over with its peripheral's output, and takes a chip's pin with it. */
  isPlain(gp) {
    const pin = this.#gpio[gp];
    return !(pin.ctrl & FORCED) && !pin.outputDisable && this.#chip.board.isPlain(NAMES[gp]);
  }

  /** Such a pin turns over at each of some times on the clock, and ends as it began. */
  toggle(gp, timesNs) {
    this.#chip.board.toggle(NAMES[gp], timesNs, this.#chip.epochNs);
  }

  /** The names of the pins that have this use, of those whose number passes the test. */
  given(use, test) {
    this.#byUse[use] ??= this.#gpio.filter((pin) => pin.functionSelect === use);
    return this.#byUse[use].filter((pin) => test(pin.index)).map(nameOf);
  }

  /** What becomes of a controller's output on a pin: an Override, or null if it never gets out. */
  outward(name) {
    const pin = this.#gpio[NUMBERS[name]];
    const isOff = pin.outputDisable || !overridden(1, pin.outputEnableOverride, 1);
    return isOff ? null : pin.outputOverride;
  }

  /** What becomes of a pin's level on its way to a controller. */
  inward(name) {
    const { inputEnable, inputOverride } = this.#gpio[NUMBERS[name]];
    if (inputEnable) return inputOverride;
    return overridden(0, inputOverride, 1) ? Override.HIGH : Override.LOW;
  }

  /** Whether an open-drain controller, whose output is always low, has a pin to itself. */
  isClear(name) {
    const pullsLow = [Override.NONE, Override.LOW].includes(this.outward(name));
    return pullsLow && !this.#gpio[NUMBERS[name]].outputEnableOverride && !this.inward(name);
  }

  /** Say why a controller reached nothing. `roles` has the pins that it has for each wire. */
  noteUnwired(controller, roles) {
    const places = Object.entries(roles).map(
      ([role, names]) => `${role} on ${names.join(" and ").toUpperCase() || "no pin"}`,
    );
    const advice = Object.values(roles).every((names) => names.length)
      ? "wire it in [adapters.pico]"
      : "see gpio_set_function, and the pin's overrides";
    this.#chip.board.warn(
      UNWIRED,
      `${controller} reached nothing, with ${places.join(" and ")}; ${advice}`,
    );
  }

  /** Pass on what the pins of a mask now do. What changes together reaches the rig together. */
  update(mask = ~0) {
    const levels = [];
    let turned = false;
    for (let rest = mask & ALL_PINS; rest; rest &= rest - 1) {
      const pin = this.#gpio[31 - Math.clz32(rest & -rest)];
      const [name, output] = [nameOf(pin), this.#output(pin)];
      const pullsUp = pin.pullupEnabled && (!pin.pulldownEnabled || pin.rawInputValue); // a keeper
      // Every pin has a weak pull-down from reset, to which a board's own resistors do not yield.
      const level = output ?? (pullsUp ? true : null);
      if (name in this.#chip.board.pins) {
        levels.push([name, level && output === null ? PULLED_UP : level]);
        turned ||= this.#inputs.includes(name) === (output !== null);
        if (output !== null) this.#feed(pin, output);
      } else {
        this.#feed(pin, level ?? pin.index === VBUS_SENSE);
      }
      this.#latch(pin);
    }
    if (turned) this.#inputs = this.#wired.filter((pin) => this.#output(pin) === null).map(nameOf);
    if (levels.length) this.#chip.board.drive(levels);
  }

  /** The level of every pin, as the CPU and the PIO see them. */
  read() {
    this.#feedAll(this.#chip.board.read(this.#inputs));
    return this.#levels;
  }

  /** Keep the inputs up to date for as long as an interrupt or a state machine waits on one. */
  watch() {
    if (this.#polling || !(this.#pioWaits || this.mayInterrupt || this.#edgesAreRead)) return;
    this.read();
    const freshNs = this.#chip.board.staleAtNs - this.#chip.nowNs;
    this.#polling = true;
    this.#poll.schedule(freshNs > 0 ? Math.min(freshNs, POLL_NS) : POLL_NS);
  }

  get #pioWaits() {
    return this.#chip.mcu.pio.some((pio) => pio.waitsOnAPin);
  }

  /** One of rp2040js's blocks, given a `reset` that leaves every pin with these values. */
  #resetting(address, values) {
    const { mcu } = this.#chip;
    const reset = () => {
      for (const pin of this.#gpio) Object.assign(pin, values);
      this.#byUse = [];
      mcu.updateIOInterrupt();
      this.update();
    };
    const block = mcu.peripherals[address];
    return Object.assign(block, { name: block.name.replace("_BASE", ""), reset });
  }

  /** What the RP2040 drives a pin to, or null. A controller's bytes go to the rig whole. */
  #output(pin) {
    const use = pin.functionSelect;
    if (use === Use.CLOCK && this.#wired.includes(pin)) throw notEmulated("a clock on a pin");
    if (pin.outputDisable) return null;
    if (use === Use.SPI && pin.index % 4 === SPI_CS) {
      const level = this.#chip.spi[(pin.index >> 3) % 2].selecting ? 0 : 1;
      const how = this.outward(nameOf(pin));
      return how === null ? null : Boolean(overridden(level, how, 1));
    }
    return pin.outputEnable ? pin.outputValue : null;
  }

  #noteFlagsUsed(offset, bits) {
    if (offset < INTR0 || offset > INTR3) return;
    const first = ((offset - INTR0) / 4) * PINS_IN_AN_INTR;
    const isUsed = ({ index }) =>
      index >= first && index < first + PINS_IN_AN_INTR && field(bits, 4 * (index - first), 4);
    this.#edgesAreRead ||= this.#wired.some(isUsed);
  }

  #sense() {
    this.#feedAll(this.#chip.board.sense(this.#inputs));
  }

  #feedAll(levels) {
    for (const name of this.#inputs) this.#feed(this.#gpio[NUMBERS[name]], levels.get(name));
  }

  #feed(pin, level) {
    if (level === pin.rawInputValue) return;
    pin.setInputValue(level);
    this.#latch(pin);
  }

  #latch(pin) {
    const bit = 1 << pin.index;
    if (pin.inputValue === Boolean(this.#levels & bit)) return;
    this.#levels ^= bit;
    for (const pio of this.#chip.mcu.pio) if (pio.waitsOnAPin) pio.wake();
  }
}

/** Some bits after an Override. `ones` has them all high. */
export function overridden(bits, how, ones) {
  return [bits, bits ^ ones, 0, ones][how];
}

const NAMES = Array.from({ length: 30 }, (_, number) => `gp${number}`);
const NUMBERS = Object.fromEntries(NAMES.map((name, number) => [name, number]));

function nameOf(pin) {
  return NAMES[pin.index];
}
