// The SDK waits for a transfer by reading a status register over and over. A loop that changes
// nothing can only end when an alarm does something, so its turns until then are counted, not run.

const MOST_INSTRUCTIONS_IN_A_TURN = 24;

export class Spin {
  #chip;
  #core;
  #registers = new Uint32Array(16);

  /** Set by any access after which the same instructions might go another way. */
  disturbed = false;

  constructor(chip) {
    [this.#chip, this.#core] = [chip, chip.mcu.core];
  }

  /** Run on for a few instructions. If they bring the core back to where it was, skip ahead. */
  skip(endNs) {
    const [core, clock] = [this.#core, this.#chip.clock];
    const [beganNs, pc, otherStack, status] = [clock.nanos, core.PC, core.bankedSP, this.#status];
    const untilNs = Math.min(endNs, clock.nextAlarm?.nanos ?? endNs);
    this.#registers.set(core.registers);
    this.disturbed = false;
    for (let left = MOST_INSTRUCTIONS_IN_A_TURN; left; left--) {
      clock.tick(core.executeInstruction() * this.#chip.cycleNs);
      if (this.disturbed || core.waiting || core.interruptsUpdated || clock.nanos >= untilNs)
        return;
      if (core.PC !== pc || core.bankedSP !== otherStack) continue;
      if (this.#status === status && this.#hasSameRegisters()) {
        // The last turn is run, so that a controller knows that it is still being waited for.
        const turnNs = clock.nanos - beganNs;
        const turns = Math.floor((untilNs - clock.nanos) / turnNs) - 1;
        if (turns > 0) clock.tick(turns * turnNs);
        return;
      }
    }
  }

  get #status() {
    const { APSR, IPSR, PM, SPSEL, nPRIV, eventRegistered } = this.#core;
    return APSR | IPSR | (PM << 16) | (SPSEL << 17) | (nPRIV << 18) | (eventRegistered << 19);
  }

  #hasSameRegisters() {
    return this.#registers.every((value, index) => value === this.#core.registers[index]);
  }
}
