// The RP2040's real-time clock (datasheet, "RTC"). rp2040js has one too, but it has no divider and
// no alarm, and follows the host's calendar and time zone.

import { notEmulated } from "../bridge.mjs";
import { Peripheral, field } from "./peripheral.mjs";

const [CLKDIV_M1, SETUP_0, SETUP_1, CTRL, IRQ_SETUP_0, IRQ_SETUP_1] = [0, 4, 8, 12, 16, 20];
const [RTC_1, RTC_0, INTR, INTE, INTF, INTS] = [24, 28, 32, 36, 40, 44];
const WRITABLE = [CLKDIV_M1, SETUP_0, SETUP_1, CTRL, IRQ_SETUP_0, IRQ_SETUP_1, INTE, INTF];

// In CTRL and IRQ_SETUP_0
const [ENABLE, ACTIVE, LOAD, FORCE_NOTLEAPYEAR] = [1, 2, 1 << 4, 1 << 8];
const [MATCH_ENA, MATCH_ACTIVE] = [1 << 28, 1 << 29];

const IRQ = 25;
const [DATE, TIME] = [0, 4]; // from SETUP_0 or IRQ_SETUP_0 to the register that has a field
const FIELDS = {
  // its register, lowest bit and width, and the bit that has the alarm match it
  year: [DATE, 12, 12, 26],
  month: [DATE, 8, 4, 25],
  day: [DATE, 0, 5, 24],
  weekday: [TIME, 24, 3, 31],
  hour: [TIME, 16, 5, 30],
  minute: [TIME, 8, 6, 29],
  second: [TIME, 0, 6, 28],
};
const NAMES = Object.keys(FIELDS);
const DAYS_IN_MONTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

export class Rtc extends Peripheral {
  #chip;
  #secondEnds;
  #now = this.#unpack(SETUP_0);
  #date = 0; // as it was when the time was last read
  #matched = false;

  constructor(chip) {
    super("RTC", Object.fromEntries(WRITABLE.map((offset) => [offset, 0])));
    this.#chip = chip;
    this.#secondEnds = chip.clock.createAlarm(() => {
      this.#count();
      this.#matched ||= this.#matches();
      this.#signal();
      this.#beginSecond();
    });
  }

  reset() {
    super.reset();
    this.#secondEnds.cancel();
    [this.#now, this.#date, this.#matched] = [this.#unpack(SETUP_0), 0, false];
    this.#signal();
  }

  read(offset) {
    const value = this.registers[offset];
    switch (offset) {
      case CTRL:
        return value | (value & ENABLE ? ACTIVE : 0);
      case IRQ_SETUP_0:
        return value | (value & MATCH_ENA ? MATCH_ACTIVE : 0);
      case RTC_0:
        this.#date = this.#pack(DATE);
        return this.#pack(TIME);
      case RTC_1:
        return this.#date;
      case INTR:
        return Number(this.#matched);
      case INTS:
        return this.#interrupt;
      default:
        return super.read(offset);
    }
  }

  write(offset, value) {
    if (offset === CTRL) this.#control(value);
    else super.write(offset, offset === IRQ_SETUP_0 ? value & ~MATCH_ACTIVE : value);
    if (!(this.registers[IRQ_SETUP_0] & MATCH_ENA)) this.#matched = false;
    this.#signal();
  }

  #control(value) {
    const starts = value & LOAD || !(this.registers[CTRL] & ENABLE);
    this.registers[CTRL] = value & (ENABLE | FORCE_NOTLEAPYEAR);
    if (value & LOAD) this.#now = this.#unpack(SETUP_0);
    if (!(value & ENABLE)) this.#secondEnds.cancel();
    else if (starts) this.#beginSecond();
  }

  get #interrupt() {
    return ((this.#matched & this.registers[INTE]) | this.registers[INTF]) & 1;
  }

  #signal() {
    this.#chip.interrupt(IRQ, this.#interrupt);
  }

  #beginSecond() {
    const hz = this.#chip.clocks.hzOf("rtc");
    if (!hz) throw notEmulated("an RTC whose clock is stopped or comes from a pin");
    this.#secondEnds.schedule(((field(this.registers[CLKDIV_M1], 0, 16) + 1) / hz) * 1e9);
  }

  /** Every fourth year is a leap year to it, and the weekday is only a count. */
  #count() {
    const now = this.#now;
    const carries = (name, first, last) => {
      const wraps = now[name] >= last;
      now[name] = wraps ? first : now[name] + 1;
      return wraps;
    };
    if (!(carries("second", 0, 59) && carries("minute", 0, 59) && carries("hour", 0, 23))) return;
    carries("weekday", 0, 6);
    const leaps = now.year % 4 === 0 && !(this.registers[CTRL] & FORCE_NOTLEAPYEAR);
    const days = now.month === 2 && leaps ? 29 : (DAYS_IN_MONTHS[now.month - 1] ?? 31);
    if (carries("day", 1, days) && carries("month", 1, 12)) carries("year", 0, 4095);
  }

  #matches() {
    if (!(this.registers[IRQ_SETUP_0] & MATCH_ENA)) return false;
    const wanted = this.#unpack(IRQ_SETUP_0);
    return NAMES.every((name) => {
      const [register, , , enable] = FIELDS[name];
      const isMatched = field(this.registers[IRQ_SETUP_0 + register], enable, 1);
      return !isMatched || wanted[name] === this.#now[name];
    });
  }

  #unpack(first) {
    const valueOf = ([register, lowest, width]) =>
      field(this.registers[first + register], lowest, width);
    return Object.fromEntries(NAMES.map((name) => [name, valueOf(FIELDS[name])]));
  }

  #pack(register) {
    const names = NAMES.filter((name) => FIELDS[name][0] === register);
    return names.reduce((value, name) => value | (this.#now[name] << FIELDS[name][1]), 0);
  }
}
