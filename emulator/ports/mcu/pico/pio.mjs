// A PIO block on the simulated clock (datasheet, "PIO"). rp2040js has one too, but it runs on the
// wall clock, with no dividers, delays or joined FIFOs. A machine that is stalled costs nothing.

import { Peripheral, ROUNDING_NS, field } from "./peripheral.mjs";
import { Debug, Stall, StateMachine, rotatedLeft } from "./state_machine.mjs";

const [CTRL, FSTAT, FDEBUG, FLEVEL, TXF0, RXF0] = [0x00, 0x04, 0x08, 0x0c, 0x10, 0x20];
const [IRQ, IRQ_FORCE, INPUT_SYNC_BYPASS] = [0x30, 0x34, 0x38];
const [DBG_PADOUT, DBG_PADOE, DBG_CFGINFO, INSTR_MEM0, SM0] = [0x3c, 0x40, 0x44, 0x48, 0xc8];
const [CLKDIV, EXECCTRL, SHIFTCTRL, ADDR, INSTR, PINCTRL, SM_BYTES] = [0, 4, 8, 12, 16, 20, 24];
const [INTR, IRQ0_INTE, IRQ0_INTF, IRQ0_INTS] = [0x128, 0x12c, 0x130, 0x134];
const [IRQ1_INTE, IRQ1_INTF, IRQ1_INTS] = [0x138, 0x13c, 0x140];
const AT_RESET = {
  ...{ [CTRL]: 0, [FDEBUG]: 0, [IRQ_FORCE]: 0, [INPUT_SYNC_BYPASS]: 0, [DBG_CFGINFO]: 0x200404 },
  ...{ [IRQ0_INTE]: 0, [IRQ0_INTF]: 0, [IRQ1_INTE]: 0, [IRQ1_INTF]: 0 },
};
const EXEC_STALLED = 1 << 31;
const [MACHINES, FIRST_IRQ] = [4, 7];

/** When a machine's cycles come. Each is on a whole cycle of the system's clock. */
class Divider {
  #chip;
  #originNs = 0;
  #cycleNs = 0;
  #divisor = 1;
  #count = 0;

  register = 1 << 16;
  dueNs = Infinity;

  constructor(chip) {
    this.#chip = chip;
    this.restart();
  }

  restart() {
    this.#originNs = this.#chip.clock.nanos;
    this.#cycleNs = this.#chip.cycleNs;
    this.#divisor = (field(this.register, 16, 16) || 65536) + field(this.register, 8, 8) / 256;
    this.#count = 0;
    if (this.dueNs !== Infinity) this.skip(0);
  }

  /** Be due at the next cycle after so many idle ones. */
  skip(idle) {
    this.#count += 1 + idle;
    this.dueNs = this.#originNs + Math.floor(this.#count * this.#divisor) * this.#cycleNs;
  }

  /** It has run freely while its machine was stalled or disabled. */
  resume() {
    if (this.dueNs !== Infinity) return;
    const cycles = Math.floor(
      (this.#chip.clock.nanos - this.#originNs + ROUNDING_NS) / this.#cycleNs,
    );
    this.#count = Math.ceil((cycles + 1) / this.#divisor) - 1;
    this.skip(0);
  }
}

export class Pio extends Peripheral {
  #chip;
  #index;
  #alarm;
  #machines;
  #dividers;
  #nextFlags = 0; // no machine sees a change to the flags before the next cycle
  #changedPins = 0;
  #fifosChanged = false;
  #writtenAtNs = 0;

  memory = new Uint16Array(32);
  flags = 0;
  waitsOnAPin = false;

  // For rp2040js's pins, which would wake its own machines.
  pinValues = 0;
  pinDirections = 0;
  machines = [];

  constructor(chip, index) {
    super(`PIO${index}`, AT_RESET);
    this.#chip = chip;
    this.#index = index;
    this.#alarm = chip.clock.createAlarm(() => this.#cycle());
    chip.mcu.addClockListener(() => this.#dividers.forEach((divider) => divider.restart()));
    this.#build();
  }

  reset() {
    super.reset();
    this.#build();
    this.#changedPins = this.pinValues | this.pinDirections;
    this.pinValues = this.pinDirections = this.#nextFlags = 0;
    this.#fifosChanged = true;
    this.#settle();
  }

  // ---- For the machines

  readPins() {
    return this.#chip.pins.read();
  }

  writePins(directions, base, count, data) {
    const key = directions ? "pinDirections" : "pinValues";
    const mask = rotatedLeft(field(~0, 0, Math.min(count, 32)), base);
    const changed = (this[key] ^ rotatedLeft(data, base)) & mask;
    this[key] ^= changed;
    this.#changedPins |= changed;
  }

  changeFlags(set, cleared) {
    this.#nextFlags = (this.#nextFlags & ~cleared) | set;
  }

  flagDebug(flag, machine) {
    this.registers[FDEBUG] |= 1 << (flag + machine);
  }

  fifosChanged() {
    this.#fifosChanged = true;
  }

  // ---- For the CPU

  isStatus(offset) {
    return offset === FSTAT;
  }

  /** As `Chip.spunOn` takes it. */
  get idle() {
    if (!this.registers[CTRL]) {
      const what = `${this.name}, which has no state machine enabled`;
      return { what, sinceNs: this.#writtenAtNs };
    }
    if (this.waitsOnAPin || this.#dividers.some(({ dueNs }) => dueNs !== Infinity)) return null;
    const full = this.#machines.findIndex(
      ({ tx, txDepth }, n) => !this.#runs(n) && tx.length >= txDepth,
    );
    return full < 0 ? null : this.idleMachine(full);
  }

  /** The same, of one machine. */
  idleMachine(index) {
    const what = `${this.name}, whose state machine ${index} is not enabled`;
    return this.#runs(index) ? null : { what, sinceNs: this.#writtenAtNs };
  }

  read(offset) {
    if (offset >= SM0 && offset < INTR) return this.#readMachine(...splitMachine(offset));
    if (offset >= RXF0 && offset < IRQ) return this.#receive((offset - RXF0) / 4);
    if ((offset >= TXF0 && offset < RXF0) || (offset >= INSTR_MEM0 && offset < SM0)) return 0;
    switch (offset) {
      case FSTAT:
        return (
          this.#mask((each) => each.rx.length >= each.rxDepth) |
          (this.#mask((each) => !each.rx.length) << 8) |
          (this.#mask((each) => each.tx.length >= each.txDepth) << 16) |
          (this.#mask((each) => !each.tx.length) << 24)
        );
      case FLEVEL:
        return this.#machines.reduce(
          (all, { tx, rx }, n) => all | ((tx.length | (rx.length << 4)) << (8 * n)),
          0,
        );
      case IRQ:
        return this.flags;
      case DBG_PADOUT:
        return this.pinValues;
      case DBG_PADOE:
        return this.pinDirections;
      case INTR:
        return (
          this.#mask((each) => each.rx.length) |
          (this.#mask((each) => each.tx.length < each.txDepth) << 4) |
          (field(this.flags, 0, 4) << 8)
        );
      case IRQ0_INTS:
        return (this.read(INTR) & this.registers[IRQ0_INTE]) | this.registers[IRQ0_INTF];
      case IRQ1_INTS:
        return (this.read(INTR) & this.registers[IRQ1_INTE]) | this.registers[IRQ1_INTF];
      default:
        return super.read(offset);
    }
  }

  write(offset, value, bits) {
    if (offset >= SM0 && offset < INTR) this.#writeMachine(...splitMachine(offset), value);
    else if (offset >= INSTR_MEM0 && offset < SM0) this.memory[(offset - INSTR_MEM0) / 4] = value;
    else if (offset >= TXF0 && offset < RXF0) this.#send((offset - TXF0) / 4, value);
    else if (offset === CTRL) this.#control(value);
    else if (offset === FDEBUG) this.registers[FDEBUG] &= ~bits;
    else if (offset === IRQ) this.changeFlags(0, bits);
    else if (offset === IRQ_FORCE) this.changeFlags(bits & 0xff, 0);
    else super.write(offset, value);
    this.#fifosChanged = true;
    this.#writtenAtNs = this.#chip.nowNs;
    this.wake();
  }

  /** Something has changed that a stalled machine may be waiting for. */
  wake() {
    this.#resumeAll();
    this.#settle();
  }

  #build() {
    this.#machines = Array.from({ length: MACHINES }, (_, index) => new StateMachine(this, index));
    this.#dividers = this.#machines.map(() => new Divider(this.#chip));
  }

  #mask(test) {
    return this.#machines.reduce(
      (all, machine, index) => all | (test(machine) ? 1 << index : 0),
      0,
    );
  }

  #control(value) {
    this.registers[CTRL] = field(value, 0, MACHINES);
    this.#machines.forEach((machine, index) => {
      const [enabled, restarts, realigns] = [0, 4, 8].map((bit) => field(value, bit + index, 1));
      if (restarts) machine.restart();
      if (restarts || !enabled) this.#dividers[index].dueNs = Infinity;
      if (realigns) this.#dividers[index].restart();
    });
  }

  #send(index, word) {
    const { tx, txDepth } = this.#machines[index];
    if (tx.length < txDepth) tx.push(word);
    else this.flagDebug(Debug.TXOVER, index);
  }

  #receive(index) {
    const word = this.#machines[index].rx.shift();
    if (word === undefined) this.flagDebug(Debug.RXUNDER, index);
    this.#fifosChanged = true;
    this.wake();
    return word ?? 0;
  }

  #readMachine(index, register) {
    const machine = this.#machines[index];
    return {
      [CLKDIV]: this.#dividers[index].register,
      [EXECCTRL]: machine.execControl | (machine.forced ? EXEC_STALLED : 0),
      [SHIFTCTRL]: machine.shiftControl,
      [ADDR]: machine.pc,
      [INSTR]: machine.instruction,
      [PINCTRL]: machine.pinControl,
    }[register];
  }

  #writeMachine(index, register, value) {
    const [machine, divider] = [this.#machines[index], this.#dividers[index]];
    if (register === CLKDIV) {
      divider.register = value;
      divider.restart();
    } else if (register === INSTR) {
      machine.force(value & 0xffff);
      machine.step();
      if (machine.stall === Stall.REFILL) machine.step();
    } else if (register === EXECCTRL) machine.setExecControl(value);
    else if (register === SHIFTCTRL) machine.setShiftControl(value);
    else if (register === PINCTRL) machine.pinControl = value;
  }

  // ---- Time

  /** Where two machines write a pin, the higher has its way. */
  #cycle() {
    const nowNs = this.#chip.clock.nanos + ROUNDING_NS;
    for (let index = 0; index < MACHINES; index++) {
      const [machine, divider] = [this.#machines[index], this.#dividers[index]];
      if (divider.dueNs > nowNs) continue;
      const idle = machine.step();
      const goesOn = machine.stall === Stall.REFILL || (!machine.stall && this.#runs(index));
      if (goesOn) divider.skip(idle);
      else divider.dueNs = Infinity;
    }
    this.#settle();
  }

  #runs(index) {
    return field(this.registers[CTRL], index, 1) || this.#machines[index].forced;
  }

  #resumeAll() {
    this.#dividers.forEach((divider, index) => this.#runs(index) && divider.resume());
  }

  /** Pass on what a cycle or the CPU has changed, and wait for the next machine's cycle. */
  #settle() {
    const [chip, changedPins, waited] = [this.#chip, this.#changedPins, this.waitsOnAPin];
    if (this.flags !== this.#nextFlags) {
      this.flags = this.#nextFlags;
      this.#fifosChanged = true;
      this.#resumeAll();
    }
    if (this.#fifosChanged) this.#signal();
    this.#changedPins = 0;
    this.waitsOnAPin = this.#machines.some((machine) => machine.stall === Stall.PIN);
    if (changedPins) chip.pins.update(changedPins);
    if (this.waitsOnAPin && !waited) chip.pins.watch();

    let dueNs = Infinity;
    for (const divider of this.#dividers) dueNs = Math.min(dueNs, divider.dueNs);
    if (dueNs === Infinity) this.#alarm.cancel();
    else this.#alarm.schedule(Math.max(0, dueNs - chip.clock.nanos));
  }

  #signal() {
    const [chip, irq] = [this.#chip, FIRST_IRQ + 2 * this.#index];
    this.#fifosChanged = false;
    chip.interrupt(irq, this.read(IRQ0_INTS));
    chip.interrupt(irq + 1, this.read(IRQ1_INTS));
    this.#machines.forEach(({ tx, txDepth, rx }, index) => {
      const dreq = 2 * MACHINES * this.#index + index;
      chip.request(dreq, tx.length < txDepth);
      chip.request(dreq + MACHINES, rx.length);
    });
  }
}

function splitMachine(offset) {
  return [Math.floor((offset - SM0) / SM_BYTES), (offset - SM0) % SM_BYTES];
}
