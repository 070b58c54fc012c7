// The ATmega328P's EEPROM (datasheet, "EEPROM Data Memory"). avr8js has one too, but there a write
// to EECR makes it read as ready while it is busy, and the next byte is then lost.

const [EECR, EEDR, EEAR] = [0x3f, 0x40, 0x41];
const [WRITE_ONLY, ERASE_ONLY, EERIE, EEMPE, EEPE, EERE] = [0x20, 0x10, 0x08, 0x04, 0x02, 0x01];
const MODE = WRITE_ONLY | ERASE_ONLY;
const [BOTH_S, EITHER_S] = [3.4e-3, 1.8e-3];
const [UNLOCKED_CYCLES, READ_HALT_CYCLES, WRITE_HALT_CYCLES] = [4, 4, 2];

const READY = {
  ...{ address: 0x2c, flagRegister: EECR, flagMask: EEPE, enableRegister: EECR, enableMask: EERIE },
  ...{ constant: true, inverseFlag: true },
};

/** `memory` is a Uint8Array, which outlasts a reset. */
export function connectEeprom(cpu, cpuHz, memory) {
  const { data } = cpu;
  const address = () => cpu.dataView.getUint16(EEAR, true) % memory.length;

  function program(mode) {
    const old = mode === WRITE_ONLY ? memory[address()] : 0xff;
    memory[address()] = mode === ERASE_ONLY ? old : old & data[EEDR];
    data[EECR] |= EEPE;
    const cycles = Math.round((mode ? EITHER_S : BOTH_S) * cpuHz);
    cpu.addClockEvent(() => cpu.setInterruptFlag(READY), cycles);
    cpu.cycles += WRITE_HALT_CYCLES;
  }

  cpu.writeHooks[EECR] = (value, old) => {
    const isBusy = old & EEPE;
    data[EECR] = ((isBusy ? old : value) & MODE) | (value & (EERIE | EEMPE)) | isBusy;
    if (value & ~old & EEMPE) cpu.addClockEvent(() => (data[EECR] &= ~EEMPE), UNLOCKED_CYCLES);
    if (!isBusy && value & EEPE && old & EEMPE) {
      program(value & MODE);
    } else if (!isBusy && value & EERE) {
      data[EEDR] = memory[address()];
      cpu.cycles += READ_HALT_CYCLES;
    }
    cpu.clearInterrupt(READY, false);
    cpu.updateInterruptEnable(READY, value);
    return true; // to avr8js: the write has been dealt with
  };
}
