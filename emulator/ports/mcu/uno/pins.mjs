// The Uno's header. avr8js keeps the ports' registers; this carries their levels to the rig and
// back.

import { PULLED_UP } from "../board.mjs";
import { EICRA, EIMSK, PCMSK0, connectEdges } from "./edges.mjs";
import { afterWrite } from "./hooks.mjs";

const POLL_CYCLES = 1600; // 100 µs: for a voltage that drifts, and for a server's other clients
const CAPTURED = "d8"; // by timer 1, from reset on
// Registers, each with the values at which it makes something heed a pin's edges.
const [TCCR0B, TCCR1B] = [0x45, 0x81];
const countsAPin = (control) => (control & 7) >= 6;
const HEEDERS = [
  ...[EIMSK, EICRA, PCMSK0, PCMSK0 + 1, PCMSK0 + 2].map((register) => [register, Boolean]),
  [TCCR0B, countsAPin],
  [TCCR1B, countsAPin],
];
const [MCUCR, PUD, DIDR0, DIDR1] = [0x55, 0x10, 0x7e, 0x7f];
const SDA_AND_SCL = ["a4", "a5"];

export class Pins {
  #avr;
  #cpu;
  #board;
  #pins = new Map(); // by name: its port, and its bit there
  #taken = new Map(); // by name: whether a peripheral has it at present

  constructor(avr, cpu, board) {
    [this.#avr, this.#cpu, this.#board] = [avr, cpu, board];
    connectEdges(cpu, [
      this.#addPort(avr.portBConfig, "d8 d9 d10 d11 d12 d13"),
      this.#addPort(avr.portCConfig, "a0 a1 a2 a3 a4 a5", () => cpu.data[DIDR0]),
      this.#addPort(avr.portDConfig, "d0 d1 d2 d3 d4 d5 d6 d7", () => cpu.data[DIDR1] << 6),
    ]);
    for (const name of SDA_AND_SCL) this.#feed(name, true); // a bus has pull-ups
    afterWrite(cpu, MCUCR, () => this.update([...this.#pins.keys()]));
  }

  /** While `isTaken()`, these pins leave their wires alone. Call `update` when that changes. */
  share(names, isTaken) {
    for (const name of names) this.#taken.set(name, isTaken);
  }

  isOutput(name) {
    return this.#state(name) <= this.#avr.PinState.High;
  }

  /** 0 or 1, whether or not its input buffer is on. */
  levelOn(name) {
    const { port, bit } = this.#pins.get(name);
    this.#sense([name]);
    return (this.#cpu.data[port.portConfig.PIN] >> bit) & 1;
  }

  /** Pass on what some pins now do. What changes together reaches the rig together. */
  update(names) {
    const { Low, Input, InputPullUp } = this.#avr.PinState;
    const levels = [];
    for (const name of names) {
      const state = this.#state(name);
      if (name in this.#board.pins) {
        const level = state === InputPullUp ? PULLED_UP : state !== Low;
        levels.push([name, state === Input || this.#taken.get(name)?.() ? null : level]);
      } else if (!SDA_AND_SCL.includes(name)) {
        this.#feed(name, state === InputPullUp);
      }
    }
    this.#board.drive(levels);
  }

  /** Every pin floats, as in a reset. */
  release() {
    this.#board.drive([...this.#pins.keys()].map((name) => [name, null]));
  }

  /** Keep the inputs fresh while an interrupt or a timer needs that. Call it once those exist. */
  followEdges(nsPerCycle) {
    const [cpu, board] = [this.#cpu, this.#board];
    const names = Object.keys(board.pins);
    let polling = false;
    const poll = () => {
      const isHeeded = HEEDERS.some(([register, heeds]) => heeds(cpu.data[register]));
      polling = isHeeded || CAPTURED in board.pins;
      if (isHeeded) this.#sense(names);
      else if (polling && !this.isOutput(CAPTURED)) {
        this.#feed(CAPTURED, board.sense([CAPTURED]).get(CAPTURED));
      }
      const freshCycles = Math.ceil(board.staleAtNs / nsPerCycle) - cpu.cycles;
      const cycles = freshCycles > 0 ? Math.min(freshCycles, POLL_CYCLES) : POLL_CYCLES;
      pollIn(cycles);
    };
    const pollIn = (cycles) => {
      if (!polling) return;
      cpu.clearClockEvent(poll);
      cpu.addClockEvent(poll, cycles);
    };
    board.onChange(() => pollIn(1));
    poll();
    // A pin has its level before it is heeded, and so makes no edge then.
    for (const [register, heeds] of HEEDERS) {
      const store = this.#cpu.writeHooks[register];
      this.#cpu.writeHooks[register] = (value, ...rest) => {
        if (heeds(value)) {
          this.#sense(names);
          polling = true;
          pollIn(1);
        }
        return store?.(value, ...rest);
      };
    }
  }

  /** `deaf` gives the bits whose input buffers are off. */
  #addPort(config, names, deaf = () => 0) {
    const port = new this.#avr.AVRIOPort(this.#cpu, config);
    const own = names.split(" ");
    own.forEach((name, bit) => this.#pins.set(name, { port, bit }));
    port.addListener(() => this.update(own));
    this.#cpu.readHooks[config.PIN] = () => {
      this.#sense(own);
      return this.#cpu.data[config.PIN] & ~deaf();
    };
    return port;
  }

  #state(name) {
    const { port, bit } = this.#pins.get(name);
    const [state, { Input, InputPullUp }] = [port.pinState(bit), this.#avr.PinState];
    return state === InputPullUp && this.#cpu.data[MCUCR] & PUD ? Input : state;
  }

  #feed(name, level) {
    const { port, bit } = this.#pins.get(name);
    if (Boolean(level) !== Boolean(port.pinValue & (1 << bit))) port.setPin(bit, level);
  }

  #sense(names) {
    const inputs = names.filter((name) => name in this.#board.pins && !this.isOutput(name));
    const levels = this.#board.read(inputs);
    for (const name of inputs) this.#feed(name, levels.get(name));
  }
}
