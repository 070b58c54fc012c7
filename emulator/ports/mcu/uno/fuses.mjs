// What LPM reads just after SPMCSR asks for the signature or the fuses. avr8js gives the flash.

import { afterWrite } from "./hooks.mjs";

const [SPMCSR, REQUEST, CYCLES] = [0x57, 0x3f, 4];
const ROWS = {
  0x21: [0x1e, 0x80, 0x95, 0xff, 0x0f], // the signature, and the oscillator's calibration within it
  0x09: [0xff, 0xcf, 0xfd, 0xde], // as an Uno has them: low fuses, lock bits, extended and high
};

export function connectFuses(cpu) {
  const flash = cpu.progBytes;
  const lapse = () => {
    cpu.progBytes = flash;
    cpu.data[SPMCSR] &= ~REQUEST;
  };
  afterWrite(cpu, SPMCSR, (value) => {
    const row = ROWS[value & REQUEST];
    if (row) cpu.progBytes = Uint8Array.from({ length: 256 }, (_, address) => row[address] ?? 0xff);
    cpu.clearClockEvent(lapse);
    cpu.addClockEvent(lapse, CYCLES);
  });
}
