// A sketch waits by reading `millis` or some other variable over and over. A loop that changes
// nothing can only end by some peripheral's event, so its turns until then are counted, not run.

const MOST_INSTRUCTIONS_IN_A_TURN = 128;

/** avr8js's CPU, which notes each access that a peripheral answers. */
export function watchedCpu(avr) {
  return class extends avr.CPU {
    disturbed = false;

    readData(address) {
      if (this.readHooks[address]) this.disturbed = true;
      return super.readData(address);
    }

    writeData(address, value, mask) {
      if (this.writeHooks[address]) this.disturbed = true;
      super.writeData(address, value, mask);
    }
  };
}

export class Spin {
  #cpu;
  #step;
  #memory; // with the registers

  /** `step` runs one instruction. */
  constructor(cpu, step) {
    [this.#cpu, this.#step] = [cpu, step];
    this.#memory = Buffer.alloc(cpu.data.length);
  }

  /** Run on for a few instructions. If they bring the CPU back to where it was, skip ahead. */
  skip(endCycle) {
    const cpu = this.#cpu;
    const { pc, cycles: beganAt } = cpu;
    const until = Math.min(endCycle, cpu.nextClockEvent?.cycles ?? endCycle);
    this.#memory.set(cpu.data);
    cpu.disturbed = cpu.nextInterrupt >= 0;
    for (let left = MOST_INSTRUCTIONS_IN_A_TURN; left; left--) {
      this.#step();
      if (cpu.disturbed || cpu.cycles >= until) return;
      if (cpu.pc !== pc) continue;
      if (this.#memory.equals(cpu.data)) {
        const turn = cpu.cycles - beganAt;
        cpu.cycles += Math.floor((until - 1 - cpu.cycles) / turn) * turn;
      }
      return;
    }
  }
}
