// Wire waits on a variable, and after a time-out may leave the TWI stuck. So what tells a hang from
// a time-out is whether the program ever gets out of the loop that it was in.

const LEARNING_CYCLES = 1600; // 100 µs: many turns of a loop, and less than a time-out

/** Interrupts and calls only lower the stack, so the loop is what runs while that is highest. */
export class Loop {
  #cpu;
  #learntAtCycle;
  #stack = 0;
  #addresses = new Set();

  wasLeft = false;

  constructor(cpu) {
    this.#cpu = cpu;
    this.#learntAtCycle = cpu.cycles + LEARNING_CYCLES;
  }

  /** Call it before each instruction. */
  follow() {
    const { SP, pc, cycles } = this.#cpu;
    if (SP < this.#stack) return;
    if (cycles >= this.#learntAtCycle) {
      this.wasLeft ||= !this.#addresses.has(pc);
      return;
    }
    if (SP > this.#stack) this.#addresses.clear();
    this.#stack = SP;
    this.#addresses.add(pc);
  }
}
