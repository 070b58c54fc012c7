// The SDK waits for a transfer by reading a status register over and over. A loop that changes
// nothing can only end when an alarm does something, so its turns until then are counted, not run.

const MOST_INSTRUCTIONS_IN_A_TURN = 24;
// One wait is mostly followed by another, so it looks soon after each, and then ever more seldom.
const [LEAST_NS_BETWEEN_LOOKS, MOST_NS_BETWEEN_LOOKS] = [32, 4_096];

export class Spin {
  #chip;
  #core;
  #registers = new Uint32Array(16);
  #betweenNs = LEAST_NS_BETWEEN_LOOKS;

  /** Set by any access after which the same instructions might go another way. */
  disturbed = false;

  /** The block whose status was last read. */
  polled = null;

  constructor(chip) {
    [this.#chip, this.#core] = [chip, chip.mcu.core];
  }

  /** Skip a loop, if the core is in one. Gives the time at which to look again. */
  look(endNs) {
    const { clock } = this.#chip;
    const untilNs = Math.min(endNs, clock.nextAlarm?.nanos ?? endNs);
    if (this.skip(untilNs)) {
      this.#betweenNs = LEAST_NS_BETWEEN_LOOKS;
      return untilNs + this.#betweenNs;
    }
    this.#betweenNs = Math.min(2 * this.#betweenNs, MOST_NS_BETWEEN_LOOKS);
    return clock.nanos + this.#betweenNs;
  }

  /** Run on for a few instructions. If they bring the core back to where it was, skip ahead. */
  skip(untilNs) {
    const [core, clock] = [this.#core, this.#chip.clock];
    const [beganNs, pc, otherStack, status] = [clock.nanos, core.PC, core.bankedSP, this.#status];
    this.#registers.set(core.registers);
    this.disturbed = false;
    this.polled = null;
    for (let left = MOST_INSTRUCTIONS_IN_A_TURN; left; left--) {
      clock.tick(core.executeInstruction() * this.#chip.cycleNs);
      if (this.disturbed || core.waiting || core.interruptsUpdated || clock.nanos >= untilNs)
        return false;
      if (core.PC !== pc || core.bankedSP !== otherStack) continue;
      if (this.#status === status && this.#hasSameRegisters()) {
        // The last turn is run, so that a controller knows that it is still being waited for.
        const turnNs = clock.nanos - beganNs;
        const turns = Math.floor((untilNs - clock.nanos) / turnNs) - 1;
        if (turns > 0) clock.tick(turns * turnNs);
        if (this.polled) this.#chip.spunOn(this.polled, beganNs);
        return true;
      }
    }
    return false;
  }

  get #status() {
    const { APSR, IPSR, PM, SPSEL, nPRIV, eventRegistered } = this.#core;
    return APSR | IPSR | (PM << 16) | (SPSEL << 17) | (nPRIV << 18) | (eventRegistered << 19);
  }

  #hasSameRegisters() {
    const [before, now] = [this.#registers, this.#core.registers];
    for (let index = 0; index < now.length; index++) if (before[index] !== now[index]) return false;
    return true;
  }
}
