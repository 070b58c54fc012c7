// INT0, INT1 and the pin change interrupts (datasheet, "External Interrupts"). avr8js has them too,
// but a masked edge sets no flag there, and it takes PCMSK for PCICR.

import { afterWrite } from "./hooks.mjs";

export const [EIMSK, EICRA, PCMSK0] = [0x3d, 0x69, 0x6b];
const [EIFR, PCIFR, PCICR, PIND] = [0x3c, 0x3b, 0x68, 0x29];
const [WHILE_LOW, ON_CHANGE, ON_RISING] = [0, 1, 3];
const INT0_BIT = 2; // of port D

/** `ports` are avr8js's B, C and D. */
export function connectEdges(cpu, ports) {
  const { data } = cpu;
  const external = addInterrupts(cpu, [0x02, 0x04], EIFR, EIMSK);
  const changes = addInterrupts(cpu, [0x06, 0x08, 0x0a], PCIFR, PCICR);
  const senseOf = (index) => (data[EICRA] >> (2 * index)) & 3;

  // A level has no flag, and interrupts for as long as it lasts.
  function followLevels() {
    external.forEach((interrupt, index) => {
      const wasLevel = interrupt.constant;
      interrupt.constant = senseOf(index) === WHILE_LOW;
      if (!interrupt.constant && !wasLevel) return;
      cpu.clearInterrupt(interrupt);
      const isLow = !(data[PIND] & (1 << (INT0_BIT + index)));
      const isEnabled = data[EIMSK] & interrupt.enableMask;
      if (interrupt.constant && isLow && isEnabled) cpu.queueInterrupt(interrupt);
    });
  }

  for (const register of [EICRA, EIMSK, EIFR]) afterWrite(cpu, register, followLevels);
  ports.forEach((port, group) => {
    port.toggleInterrupt = (bit, rose) => {
      if (data[PCMSK0 + group] & (1 << bit)) cpu.setInterruptFlag(changes[group]);
      const index = bit - INT0_BIT;
      if (port.portConfig.PIN !== PIND || !external[index]) return;
      const sense = senseOf(index);
      if (sense === WHILE_LOW) followLevels();
      else if (sense === ON_CHANGE || rose === (sense === ON_RISING)) {
        cpu.setInterruptFlag(external[index]);
      }
    };
    delete cpu.writeHooks[PCMSK0 + group];
  });
}

/** Each has the same bit in both registers, by its place among the vectors. */
function addInterrupts(cpu, vectors, flagRegister, enableRegister) {
  const interrupts = vectors.map((address, index) => ({
    ...{ address, flagRegister, enableRegister },
    ...{ flagMask: 1 << index, enableMask: 1 << index, constant: false },
  }));
  cpu.writeHooks[flagRegister] = (value, old, register, mask) => {
    for (const each of interrupts) cpu.clearInterruptByFlag(each, value & mask);
    return true; // to avr8js: the write has been dealt with
  };
  cpu.writeHooks[enableRegister] = (value) => {
    for (const each of interrupts) cpu.updateInterruptEnable(each, value);
  };
  return interrupts;
}
