// The Uno's ADC. avr8js has one too, but it never locks its result, converts while it is off, and
// stores its flags as they are written.

import { MISUSE } from "../board.mjs";

const [ADCL, ADCH, ADCSRA, ADMUX] = [0x78, 0x79, 0x7a, 0x7c];
const [ADEN, ADSC, ADIF, ADIE, PRESCALER] = [0x80, 0x40, 0x10, 0x08, 0x07];
const [INTERNAL_REFERENCE, ADLAR, MUX] = [0xc0, 0x20, 0x0f];
const [FIRST_CLOCKS, LATER_CLOCKS, STEPS] = [25, 13, 1024];
const [SUPPLY_V, BANDGAP_V, ON_THE_HEADER] = [5, 1.1, 6];
const INTERNAL_V = { 8: 0.378125, 14: BANDGAP_V }; // the first is the temperature sensor, at 25 °C

const INTERRUPT = {
  address: 0x2a,
  flagRegister: ADCSRA,
  flagMask: ADIF,
  enableRegister: ADCSRA,
  enableMask: ADIE,
};

export function connectAdc(cpu, board, pins) {
  const { data } = cpu;
  let [result, sample, clocks] = [0, 0, FIRST_CLOCKS];
  let locked = false; // from a read of ADCL until one of ADCH
  let lockedThroughout = false;

  function voltsOn(channel) {
    if (channel >= ON_THE_HEADER) return INTERNAL_V[channel] ?? 0;
    return board.volts(`a${channel}`) ?? pins.levelOn(`a${channel}`) * SUPPLY_V;
  }

  function start() {
    const isInternal = (data[ADMUX] & INTERNAL_REFERENCE) === INTERNAL_REFERENCE;
    const share = voltsOn(data[ADMUX] & MUX) / (isInternal ? BANDGAP_V : SUPPLY_V);
    sample = Math.max(0, Math.min(STEPS - 1, Math.floor(share * STEPS)));
    lockedThroughout = locked;
    data[ADCSRA] |= ADSC;
    cpu.addClockEvent(finish, clocks << (data[ADCSRA] & PRESCALER || 1));
  }

  function finish() {
    if (!locked) result = sample;
    if (lockedThroughout)
      board.warn(MISUSE, "the ADC lost a result; read ADCL first, and then ADCH");
    clocks = LATER_CLOCKS;
    data[ADCSRA] &= ~ADSC;
    cpu.setInterruptFlag(INTERRUPT);
  }

  cpu.writeHooks[ADCSRA] = (value, old) => {
    data[ADCSRA] = (value & ~(ADSC | ADIF)) | (old & (ADSC | ADIF));
    cpu.clearInterruptByFlag(INTERRUPT, value);
    cpu.updateInterruptEnable(INTERRUPT, value);
    const starts = value & ~old & ADSC;
    if (value & ADEN) {
      if (starts) start();
    } else {
      if (starts) board.warn(MISUSE, "the ADC was started while it was off");
      cpu.clearClockEvent(finish);
      data[ADCSRA] &= ~ADSC;
      clocks = FIRST_CLOCKS;
    }
    return true; // to avr8js: the write has been dealt with
  };

  const adjusted = () => result << (data[ADMUX] & ADLAR ? 6 : 0);
  cpu.readHooks[ADCL] = () => {
    locked = true;
    return adjusted() & 0xff;
  };
  cpu.readHooks[ADCH] = () => {
    locked = lockedThroughout = false;
    return adjusted() >> 8;
  };
}
