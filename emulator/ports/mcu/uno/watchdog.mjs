// The ATmega328P's watchdog (datasheet, "Watchdog Timer"). avr8js has one too, but a period that is
// made shorter still ends when the longer one would have.

const WDTCSR = 0x60;
const [WDIF, WDIE, WDP3, WDCE, WDE, WDP] = [0x80, 0x40, 0x20, 0x10, 0x08, 0x07];
const OSCILLATOR_HZ = 128_000;
const LEAST_COUNT = 2048;
const UNLOCKED_CYCLES = 4;

const INTERRUPT = {
  address: 0x0c,
  flagRegister: WDTCSR,
  flagMask: WDIF,
  enableRegister: WDTCSR,
  enableMask: WDIE,
};

export function connectWatchdog(cpu, cpuHz, resetMcu) {
  const { data } = cpu;
  let countingFrom = 0;
  let unlockedUntil = -1;

  function schedule() {
    const control = data[WDTCSR];
    const count = LEAST_COUNT << (((control & WDP3) >> 2) | (control & WDP));
    cpu.clearClockEvent(timeOut);
    if (!(control & (WDE | WDIE))) return;
    cpu.addClockEvent(timeOut, countingFrom + (count * cpuHz) / OSCILLATOR_HZ - cpu.cycles);
  }

  function restart() {
    countingFrom = cpu.cycles;
    schedule();
  }

  function timeOut() {
    if (!(data[WDTCSR] & WDIE)) return resetMcu();
    cpu.setInterruptFlag(INTERRUPT);
    if (data[WDTCSR] & WDE) data[WDTCSR] &= ~WDIE; // so the next time-out resets
    restart();
  }

  // The WDR instruction. A loop that has it cannot be skipped.
  cpu.onWatchdogReset = () => {
    cpu.disturbed = true;
    restart();
  };
  cpu.writeHooks[WDTCSR] = (value, old) => {
    const guarded = cpu.cycles <= unlockedUntil ? value : old | (value & WDE);
    unlockedUntil = value & WDCE && value & WDE ? cpu.cycles + UNLOCKED_CYCLES : -1;
    data[WDTCSR] = (old & WDIF) | (value & WDIE) | (guarded & (WDP3 | WDE | WDP));
    cpu.clearInterruptByFlag(INTERRUPT, value);
    if ((value ^ old) & WDIE) cpu.updateInterruptEnable(INTERRUPT, value);
    if (old & (WDE | WDIE)) schedule();
    else restart();
    return true; // to avr8js: the write has been dealt with
  };
}
