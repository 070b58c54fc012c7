// What the RP2040's peripherals have in common, in the shape that rp2040js's bus expects.

import { hex, notEmulated } from "../bridge.mjs";

/** The clock counts in floating point, which after a day is good to a third of this. */
export const ROUNDING_NS = 0.05;

const [PLAIN, XOR, SET] = [0, 1, 2]; // a register's aliases, 4 KiB apart; the fourth clears

/** Registers that keep what is written. A subclass gives `read` and `write` to those that act. */
export class Peripheral {
  #name;
  #atReset;

  /** `atReset` has every register's value after a reset, by its offset. */
  constructor(name, atReset) {
    this.#name = name;
    this.#atReset = atReset;
    this.registers = { ...atReset };
  }

  get name() {
    return this.#name;
  }

  reset() {
    this.registers = { ...this.#atReset };
  }

  /** Whether reading a register does nothing, and only a write or an alarm changes it. */
  isStatus(offset) {
    return false;
  }

  read(offset) {
    return this.registers[this.#known(offset)];
  }

  /** `bits` is what the CPU wrote, before an alias made `value` of it: a 1 there clears a flag. */
  write(offset, value, bits) {
    this.registers[this.#known(offset)] = value;
  }

  readUint32(offset) {
    return this.read(offset & 0xfff);
  }

  writeUint32Atomic(offset, bits, alias) {
    const old = alias === PLAIN ? 0 : this.read(offset);
    const value = alias === XOR ? old ^ bits : alias <= SET ? old | bits : old & ~bits;
    this.write(offset, value >>> 0, bits >>> 0);
  }

  #known(offset) {
    if (offset in this.#atReset) return offset;
    throw notEmulated(`the register at ${hex(offset)} in ${this.#name}`);
  }
}

/** A field of a register. */
export function field(value, lowest, width) {
  return (value >>> lowest) & (width < 32 ? ~(-1 << width) : -1);
}

/** Put `replacement(original, ...arguments)` in the place of one of rp2040js's methods. */
export function amend(object, method, replacement) {
  const original = object[method].bind(object);
  object[method] = (first, second, third) => replacement(original, first, second, third);
}
