// avr8js's CPU, made to sleep, and to stop where firmware has gone astray. An AVR has no faults of
// its own: a real one would run on through whatever it found.

import { Crash, Exit, hex, notEmulated } from "../bridge.mjs";
import { execute } from "./alu.mjs";
import { afterWrite } from "./hooks.mjs";
import { Spin } from "./spin.mjs";

const [SMCR, SPH, SREG, PRR, ADCSRA] = [0x53, 0x5e, 0x5f, 0x64, 0x7a];
const PRADC = 0x01;
const [SLEEP_ENABLE, INTERRUPTS_ON, ADEN, ADSC, ADIF] = [0x01, 0x80, 0x80, 0x40, 0x10];
const [LOWEST_PAGE, HIGHEST_PAGE] = [0x01, 0x08]; // of RAM
const CYCLES_BETWEEN_LOOKS = 256; // for a loop that can be skipped
const VECTORS = 26; // each of two words
const STATUS_REGISTER = 24; // with the next: a function's first argument

// An interrupt's response takes four cycles, of which avr8js counts two, and four more from sleep.
const [UNCOUNTED_RESPONSE_CYCLES, WAKING_CYCLES] = [2, 4];

const [CLI, SLEEP, SPM, JMP, HALT, ERASED] = [0x94f8, 0x9588, 0x95e8, 0x940c, 0xcfff, 0xffff];
const Trap = { NONE: 0, RESTART: 1, ERASED: 2, NO_HANDLER: 3, EXIT: 4, SLEEP: 5, SPM: 6 };

// The vectors that end each sleep mode but idle, which any ends (datasheet, "Sleep Modes").
const [IDLE, ADC_NOISE_REDUCTION] = [0, 1];
const PINS_AND_WATCHDOG = [0x02, 0x04, 0x06, 0x08, 0x0a, 0x0c];
const WITH_TIMER_2 = [...PINS_AND_WATCHDOG, 0x0e, 0x10, 0x12];
const WAKERS = { 1: [...WITH_TIMER_2, 0x2a, 0x2c], 3: WITH_TIMER_2, 7: WITH_TIMER_2 };

export class Core {
  #cpu;
  #instruction;
  #board;
  #timers;
  #traps;
  #spin;
  #until = 0; // the cycle at which it next pauses
  #started = false;
  #sleepMode = null;

  constructor(avr, cpu, board, timers) {
    [this.#cpu, this.#instruction] = [cpu, avr.avrInstruction];
    [this.#board, this.#timers] = [board, timers];
    this.#traps = findTraps(cpu.progMem);
    this.#spin = new Spin(cpu, () => this.#step());
  }

  pause() {
    this.#until = 0;
  }

  /** A `loop` follows each instruction. */
  runUntil(cycle, loop) {
    const cpu = this.#cpu;
    this.#until = cycle;
    this.#sleep();
    for (let lookAt = 0; cpu.cycles < this.#until;) {
      if (loop) loop.follow();
      if (loop || cpu.cycles < lookAt) {
        this.#step();
      } else {
        this.#spin.skip(cycle);
        lookAt = cpu.cycles + CYCLES_BETWEEN_LOOKS;
      }
    }
  }

  #step() {
    const cpu = this.#cpu;
    const { data } = cpu;
    if (data[SPH] < LOWEST_PAGE || data[SPH] > HIGHEST_PAGE) {
      throw new Crash(`crashed with its stack at ${hex(cpu.SP)}, outside an ATmega328P's RAM`);
    }
    // One instruction runs after any that enables interrupts, and GCC moves the stack in it.
    const interruptible = data[SREG] & INTERRUPTS_ON;
    const trap = this.#traps[cpu.pc];
    if (trap === Trap.NONE) execute(cpu, this.#instruction);
    else this.#trap(trap);
    if (cpu.nextClockEvent?.cycles <= cpu.cycles) this.#runEvents();
    if (cpu.nextInterrupt >= 0 && interruptible && this.#sleepMode === null) this.#interrupt();
  }

  #interrupt() {
    const cpu = this.#cpu;
    if (!cpu.interruptsEnabled) return;
    cpu.tick();
    cpu.cycles += UNCOUNTED_RESPONSE_CYCLES;
  }

  /** Each at its own cycle, and before `tick`, which would run just one, and late. */
  #runEvents() {
    const cpu = this.#cpu;
    const now = cpu.cycles;
    for (let event; (event = cpu.nextClockEvent) && event.cycles <= now;) {
      cpu.nextClockEvent = event.next;
      cpu.cycles = event.cycles;
      event.callback();
    }
    cpu.cycles = now;
  }

  #trap(trap) {
    const cpu = this.#cpu;
    const status = cpu.dataView.getInt16(STATUS_REGISTER, true);
    switch (trap) {
      case undefined:
      case Trap.ERASED:
        throw new Crash("crashed on a jump to where there is no code");
      case Trap.NO_HANDLER:
        throw new Crash("crashed on an interrupt that has no handler");
      case Trap.SPM:
        throw notEmulated("the SPM instruction");
      case Trap.EXIT:
        if (status && Math.abs(status) < 256)
          throw new Exit(`aborted, or exited with status ${status}`);
        break;
      case Trap.RESTART:
        // It is a common way to reset, and also where a null pointer leads.
        if (this.#started) this.#board.note("the firmware jumped to address 0, and so began again");
        this.#started = true;
        break;
      case Trap.SLEEP:
        if (cpu.data[SMCR] & SLEEP_ENABLE) this.#sleepMode = (cpu.data[SMCR] >> 1) & 7;
        this.#timers.sleep(this.#sleepMode);
        if ([IDLE, ADC_NOISE_REDUCTION].includes(this.#sleepMode)) this.#convert();
    }
    execute(cpu, this.#instruction);
    this.#sleep();
  }

  #convert() {
    const cpu = this.#cpu;
    const isOn = cpu.data[ADCSRA] & ADEN && !(cpu.data[PRR] & PRADC);
    if (isOn) cpu.writeData(ADCSRA, (cpu.data[ADCSRA] & ~ADIF) | ADSC);
  }

  /** All but the timers go on in every mode, though only some of their interrupts end it. */
  #sleep() {
    const cpu = this.#cpu;
    while (this.#sleepMode !== null && cpu.cycles < this.#until) {
      this.#runEvents();
      if (cpu.data[SREG] & INTERRUPTS_ON && this.#isCalled()) {
        this.#sleepMode = null;
        this.#timers.sleep(null);
        this.#interrupt();
        cpu.cycles += WAKING_CYCLES;
        return;
      }
      const next = Math.min(cpu.nextClockEvent?.cycles ?? Infinity, this.#until);
      cpu.cycles = Math.max(cpu.cycles, next);
    }
  }

  #isCalled() {
    const { nextInterrupt, pendingInterrupts } = this.#cpu;
    if (this.#sleepMode === IDLE) return nextInterrupt >= 0;
    return (WAKERS[this.#sleepMode] ?? PINS_AND_WATCHDOG).some(
      (vector) => pendingInterrupts[vector],
    );
  }
}

/** What to do before the instruction at each address. */
function findTraps(flash) {
  const traps = new Uint8Array(flash.length);
  flash.forEach((word, address) => {
    if (word === ERASED) traps[address] = Trap.ERASED;
    if (word === SPM) traps[address] = Trap.SPM;
    if (word === SLEEP) traps[address] = Trap.SLEEP;
  });
  traps[0] = Trap.RESTART;

  // In avr-libc an unused vector leads to a jump to address 0, and _exit is the last code of all.
  const target = (address) => (flash[address] === JMP ? flash[address + 1] : null);
  for (let vector = 1; vector < VECTORS; vector++) {
    const handler = target(2 * vector);
    if (handler && target(handler) === 0) traps[handler] = Trap.NO_HANDLER;
  }
  const exit = flash.findLastIndex((word, address) => word === CLI && flash[address + 1] === HALT);
  if (exit > 0 && target(0)) traps[exit] = Trap.EXIT;
  return traps;
}

const [ACSR, CLKPR] = [0x50, 0x61];
const POLLED = 3; // so many reads with no write between are no read-modify-write
const NOT_EMULATED = [
  // a register, the bits of it that turn something on, and what
  [ACSR, 0x0c, "the analog comparator"],
  [ADCSRA, 0x20, "the ADC's auto trigger"],
  [0xb6, 0x20, "timer 2's crystal"],
  [0xc2, 0xc0, "the USART's clocked modes"],
];
const POWERED = [
  // a register, the bits of it that set something going, its bit in PRR, and what
  [ADCSRA, ADSC, PRADC, "the ADC"],
  [0xc6, 0, 0x02, "the UART"],
  [0x4e, 0, 0x04, "the SPI"],
  [0xbc, 0x84, 0x80, "the TWI"],
];

export function refuseWhatIsNotEmulated(cpu, clock) {
  for (const [register, bits, powerBit, what] of POWERED) {
    afterWrite(cpu, register, (value) => {
      if (!(cpu.data[PRR] & powerBit) || (value & bits) !== bits) return;
      throw new Crash(`used ${what} while PRR had it powered down`);
    });
  }
  for (const [register, bits, what] of NOT_EMULATED) {
    afterWrite(cpu, register, (value) => {
      if (value & bits) throw notEmulated(what);
    });
  }
  afterWrite(cpu, CLKPR, () => {
    if (clock.prescaler !== 1) throw notEmulated("the clock prescaler");
  });
  let reads = 0;
  afterWrite(cpu, ACSR, () => (reads = 0));
  cpu.readHooks[ACSR] = () => {
    if (++reads === POLLED) throw notEmulated("the analog comparator");
    return cpu.data[ACSR];
  };
}
