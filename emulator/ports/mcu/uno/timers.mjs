// The ATmega328P's three timers (datasheet, "Timer/Counter0" to "2"). avr8js has them too, but it
// wakes for every count, moves an output only between instructions, and ends each pulse of fast
// PWM a count early. It has no input capture.

import { MISUSE } from "../board.mjs";
import { afterWrite } from "./hooks.mjs";

const [GTCCR, PRR] = [0x43, 0x64];
const [TSM, PSRASY, PSRSYNC] = [0x80, 0x02, 0x01];
const [OVERFLOW, MATCH_A, CAPTURE] = [0x01, 0x02, 0x20]; // in TIFR and TIMSK
const [FORCE_A, CLOCK_SELECT, ON_FALLING, ON_RISING] = [0x80, 0x07, 6, 7];
const [CANCELS_NOISE, CAPTURES_RISING] = [0x80, 0x40]; // in TCCR1B
const NOISE_CYCLES = 4;
const [PORTB, ICP1] = [0x25, 0]; // D8
const [TOGGLE, CLEAR, SET] = [1, 2, 3]; // what a match does to an output: its COM bits
const Override = { NONE: 0, HIGH: 2, LOW: 3 }; // avr8js's, for a port's pin

// By the WGM bits: how it counts, and up to what. Those that are left out are reserved.
const [PLAIN, FAST, PHASE_CORRECT, SYMMETRIC] = [0, 1, 2, 3];
const [OCRA, ICR] = ["OCRA", "ICR"];
const MODES = {
  8: {
    ...{ 2: [PLAIN, OCRA], 3: [FAST, 0xff], 7: [FAST, OCRA] },
    ...{ 1: [PHASE_CORRECT, 0xff], 5: [PHASE_CORRECT, OCRA] },
  },
  16: {
    ...{ 4: [PLAIN, OCRA], 12: [PLAIN, ICR], 8: [SYMMETRIC, ICR], 9: [SYMMETRIC, OCRA] },
    ...{ 5: [FAST, 0xff], 6: [FAST, 0x1ff], 7: [FAST, 0x3ff], 14: [FAST, ICR], 15: [FAST, OCRA] },
    ...{ 1: [PHASE_CORRECT, 0xff], 2: [PHASE_CORRECT, 0x1ff], 3: [PHASE_CORRECT, 0x3ff] },
    ...{ 10: [PHASE_CORRECT, ICR], 11: [PHASE_CORRECT, OCRA] },
  },
};

export class Timers {
  #timers;

  constructor(avr, cpu, board) {
    this.#timers = [
      // its bits in GTCCR and PRR, and the sleep modes in which it counts
      new Timer(cpu, board, avr.timer0Config, PSRSYNC, 0x20, [0]),
      new Timer(cpu, board, avr.timer1Config, PSRSYNC, 0x08, [0]),
      new Timer(cpu, board, avr.timer2Config, PSRASY, 0x40, [0, 1, 3, 7]),
    ];
  }

  /** The CPU has entered that sleep mode, or with null has woken. */
  sleep(mode) {
    for (const timer of this.#timers) timer.sleep(mode);
  }
}

/** All that it does, it does on leaving some count. So it wakes only for those counts. */
class Timer {
  #cpu;
  #config;
  #most;
  #outputs;
  #interrupts = new Map(); // by flag
  #kind = PLAIN;
  #topIs;
  #capture = 0; // ICR
  #highByte = 0; // through which the wide registers are written and read
  #count = 0;
  #falling = false;
  #blocked = false; // the count was written, and so matches nothing at its next clock
  #divider = 0; // 0 unless the CPU's clock is moving it
  #countedAt = 0; // the cycle of its last clock
  #prescaledFrom;
  #halts = new Set();
  #awakeIn;
  #wake;

  constructor(cpu, board, config, prescalerBit, powerBit, awakeIn) {
    [this.#cpu, this.#config, this.#awakeIn] = [cpu, config, awakeIn];
    const count = () => this.#change(() => {});
    this.#wake = () => board.unattended(count);
    this.#topIs = this.#most = 2 ** config.bits - 1;
    this.#prescaledFrom = cpu.cycles;
    this.#outputs = ["A", "B"].map((letter, index) => ({
      index,
      register: config[`OCR${letter}`],
      port: cpu.gpioByPort[config[`compPort${letter}`]],
      pin: config[`compPin${letter}`],
      ...{ compare: 0, buffered: 0, action: 0, level: false, shown: Override.NONE },
    }));
    this.#addInterrupts();
    this.#addRegisters();
    this.#addClocks(prescalerBit, powerBit);
    if (config.ICR) this.#addCapture(board);
  }

  sleep(mode) {
    const halts = mode !== null && !this.#awakeIn.includes(mode);
    if (halts !== this.#halts.has("sleep")) this.#change(() => this.#halt("sleep", halts));
  }

  // ---- Registers

  #addInterrupts() {
    const [cpu, config] = [this.#cpu, this.#config];
    const vectors = [
      [OVERFLOW, config.ovfInterrupt],
      [MATCH_A, config.compAInterrupt],
      [MATCH_A << 1, config.compBInterrupt],
      [CAPTURE, config.captureInterrupt],
    ];
    for (const [flag, address] of vectors.filter(([, address]) => address)) {
      const registers = { flagRegister: config.TIFR, enableRegister: config.TIMSK };
      this.#interrupts.set(flag, { address, flagMask: flag, enableMask: flag, ...registers });
    }
    cpu.writeHooks[config.TIFR] = (value, old, register, mask) => {
      for (const each of this.#interrupts.values()) cpu.clearInterruptByFlag(each, value & mask);
      return true; // to avr8js: the write has been dealt with
    };
    afterWrite(cpu, config.TIMSK, (value) => {
      for (const each of this.#interrupts.values()) cpu.updateInterruptEnable(each, value);
    });
  }

  #addRegisters() {
    const [cpu, config] = [this.#cpu, this.#config];
    const forcing = config.TCCRC || config.TCCRB;
    for (const register of new Set([config.TCCRA, config.TCCRB, forcing])) {
      cpu.writeHooks[register] = (value) => {
        const forced = register === forcing ? value & (FORCE_A | (FORCE_A >> 1)) : 0;
        this.#change(() => {
          cpu.data[register] = value & ~forced;
          this.#configure(forced);
        });
        return true;
      };
    }
    this.#addValue(config.TCNT, (value) => ([this.#count, this.#blocked] = [value, true]));
    this.#readThroughHighByte(config.TCNT, () => {
      this.#catchUp();
      return this.#count;
    });
    for (const output of this.#outputs) {
      this.#addValue(output.register, (value) => {
        output.buffered = typeof this.#topIs === "number" ? value & this.#topIs : value;
        cpu.data[output.register] = output.buffered;
        if (config.bits === 16) cpu.data[output.register + 1] = output.buffered >> 8;
        if (this.#kind === PLAIN) output.compare = output.buffered;
      });
    }
  }

  /** A wide register takes both its bytes when the low one is written. */
  #addValue(register, store) {
    const { writeHooks } = this.#cpu;
    writeHooks[register] = (low) => {
      this.#change(() => store((this.#highByte << 8) | low));
      return true;
    };
    if (this.#config.bits === 8) return;
    writeHooks[register + 1] = (high) => {
      this.#highByte = high;
      return true;
    };
  }

  #readThroughHighByte(register, read) {
    const { readHooks } = this.#cpu;
    readHooks[register] = () => {
      const value = read();
      this.#highByte = value >> 8;
      return value & 0xff;
    };
    if (this.#config.bits === 16) readHooks[register + 1] = () => this.#highByte;
  }

  #configure(forced) {
    const [{ data }, { TCCRA, TCCRB, bits }] = [this.#cpu, this.#config];
    const mode = (data[TCCRA] & 3) | ((data[TCCRB] >> 1) & (bits === 16 ? 12 : 4));
    [this.#kind, this.#topIs] = MODES[bits][mode] ?? [PLAIN, this.#most];
    this.#falling &&= this.#kind >= PHASE_CORRECT;
    for (const output of this.#outputs) {
      const action = (data[TCCRA] >> (6 - 2 * output.index)) & 3;
      // In PWM only A can toggle, and only in the modes that have the highest of the WGM bits.
      const toggles = this.#kind === PLAIN || (!output.index && mode >= (bits === 16 ? 8 : 4));
      output.action = action === TOGGLE && !toggles ? 0 : action;
      if (this.#kind !== PLAIN) continue;
      output.compare = output.buffered;
      if (forced & (FORCE_A >> output.index)) act(output, true);
    }
  }

  /** While ICR is TOP, its pin is disconnected and its interrupt marks each period. */
  #addCapture(board) {
    const [cpu, { ICR: register, TCCRB }] = [this.#cpu, this.#config];
    this.#readThroughHighByte(register, () => this.#capture);
    this.#addValue(register, (value) => {
      this.#capture = value;
      if (this.#topIs === ICR || !value) return;
      board.warn(MISUSE, "ICR1 was written before it was made TOP; set the mode first");
    });

    let [level, steadyLevel] = [false, false];
    const detect = () => {
      if (level === steadyLevel) return;
      steadyLevel = level;
      const isOff = this.#topIs === ICR || this.#halts.has("power") || this.#halts.has("sleep");
      if (isOff || level !== Boolean(cpu.data[TCCRB] & CAPTURES_RISING)) return;
      this.#catchUp();
      this.#capture = this.#count;
      this.#raise(CAPTURE);
    };
    cpu.gpioByPort[PORTB].externalClockListeners[ICP1] = (rose) => {
      level = rose;
      cpu.clearClockEvent(detect);
      if (cpu.data[TCCRB] & CANCELS_NOISE) cpu.addClockEvent(detect, NOISE_CYCLES);
      else detect();
    };
  }

  // ---- Its clock

  #addClocks(prescalerBit, powerBit) {
    const [cpu, config] = [this.#cpu, this.#config];
    afterWrite(cpu, GTCCR, (value) => {
      if (!(value & TSM)) cpu.data[GTCCR] = 0;
      this.#change(() => {
        if (value & prescalerBit || this.#halts.has("prescaler")) this.#prescaledFrom = cpu.cycles;
        this.#halt("prescaler", value & TSM && value & prescalerBit);
      });
    });
    afterWrite(cpu, PRR, (value) => this.#change(() => this.#halt("power", value & powerBit)));
    if (!config.externalClockPort) return;
    const { externalClockListeners } = cpu.gpioByPort[config.externalClockPort];
    externalClockListeners[config.externalClockPin] = (rose) => {
      const counts = (cpu.data[config.TCCRB] & CLOCK_SELECT) === (rose ? ON_RISING : ON_FALLING);
      if (counts && this.#isClocked(1)) this.#change(() => this.#leaveCount());
    };
  }

  #halt(reason, halts) {
    if (halts) this.#halts.add(reason);
    else this.#halts.delete(reason);
  }

  /** With a divider of 1 the clock goes past the prescaler. */
  #isClocked(divider) {
    return this.#halts.size <= Number(divider === 1 && this.#halts.has("prescaler"));
  }

  /** Count up to the present, make the change, and wait for the next count that matters. */
  #change(change) {
    const [cpu, { TCCRB, dividers }] = [this.#cpu, this.#config];
    this.#catchUp();
    change();
    const divider = dividers[cpu.data[TCCRB] & CLOCK_SELECT];
    this.#divider = this.#isClocked(divider) ? divider : 0;
    cpu.clearClockEvent(this.#wake);
    if (this.#divider) {
      const now = Math.max(cpu.cycles, this.#countedAt, this.#prescaledFrom);
      this.#countedAt = now - ((now - this.#prescaledFrom) % divider);
      cpu.addClockEvent(
        this.#wake,
        this.#countedAt + (this.#idleCounts + 1) * divider - cpu.cycles,
      );
    }
    for (const output of this.#outputs) show(output);
  }

  #catchUp() {
    let due = this.#divider && Math.floor((this.#cpu.cycles - this.#countedAt) / this.#divider);
    while (due > 0) {
      const idle = Math.min(due, this.#idleCounts);
      if (idle) this.#count += this.#falling ? -idle : idle;
      else this.#leaveCount();
      this.#countedAt += (idle || 1) * this.#divider;
      due -= idle || 1;
    }
  }

  // ---- Counting

  get #top() {
    const top = this.#topIs;
    return top === OCRA ? this.#outputs[0].compare : top === ICR ? this.#capture : top;
  }

  /** How many clocks will only move the count. */
  get #idleCounts() {
    const [count, way] = [this.#count, this.#falling ? -1 : 1];
    let idle = this.#blocked || !count ? 0 : this.#falling ? count : this.#most - count;
    for (const mark of [this.#top, this.#outputs[0].compare, this.#outputs[1].compare]) {
      if ((mark - count) * way >= 0) idle = Math.min(idle, (mark - count) * way);
    }
    return idle;
  }

  #leaveCount() {
    const [count, kind] = [this.#count, this.#kind];
    const bothWays = kind >= PHASE_CORRECT;
    // A TOP that is a register is found by a match too, and so can be missed.
    const missable = this.#blocked && typeof this.#topIs !== "number";
    const atTop = count === this.#top && !missable && !this.#falling;
    const atBottom = !count && (this.#falling || atTop);
    if (bothWays && (atTop || atBottom)) this.#falling = !atBottom;
    if (kind === SYMMETRIC && atBottom) this.#loadCompares();
    for (const output of this.#outputs) {
      if (count !== output.compare || this.#blocked) continue;
      this.#raise(MATCH_A << output.index);
      act(output, !this.#falling);
    }
    this.#blocked = false;
    if (atTop && this.#topIs === ICR) this.#raise(CAPTURE);
    if (bothWays ? atBottom : count === this.#most || (atTop && kind === FAST)) {
      this.#raise(OVERFLOW);
    }
    if (kind === PHASE_CORRECT && atTop) this.#loadCompares();
    if (bothWays) {
      if (!(atTop && atBottom)) this.#count = (count + (this.#falling ? -1 : 1)) & this.#most;
      // At TOP an output is as a match on the way up would have left it, unless it is always on.
      if (atTop && !atBottom) this.#begin(({ compare }) => compare < count);
    } else {
      this.#count = atTop ? 0 : (count + 1) & this.#most;
      if (kind !== FAST || this.#count) return;
      this.#loadCompares();
      this.#begin(() => false);
    }
  }

  #loadCompares() {
    for (const output of this.#outputs) output.compare = output.buffered;
  }

  /** A period of PWM begins. `isPast` says whether an output's match is behind it. */
  #begin(isPast) {
    for (const output of this.#outputs) if (output.action !== TOGGLE) act(output, isPast(output));
  }

  #raise(flag) {
    this.#cpu.setInterruptFlag(this.#interrupts.get(flag));
  }
}

/** What a match does to an output on the way up, or the opposite. */
function act(output, rising) {
  if (output.action === TOGGLE) output.level = !output.level;
  if (output.action === CLEAR) output.level = !rising;
  if (output.action === SET) output.level = rising;
}

function show(output) {
  const shown = !output.action ? Override.NONE : output.level ? Override.HIGH : Override.LOW;
  if (shown === output.shown) return;
  output.shown = shown;
  output.port.timerOverridePin(output.pin, shown);
}
