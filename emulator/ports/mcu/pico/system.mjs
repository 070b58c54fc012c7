// The RP2040's small blocks that the SDK's start-up and libraries touch, where rp2040js has none
// or has them wrong.

import { MISUSE } from "../board.mjs";
import { hex, notEmulated } from "../bridge.mjs";
import { Peripheral, amend } from "./peripheral.mjs";

const [RESET, WDSEL, RESET_DONE, ALL_BLOCKS] = [0, 4, 8, 0x1ffffff];
const FREED_BY_THE_ROM = (1 << 6) | (1 << 9) | (1 << 21); // the flash's pins and pads; the timer

const CLEARING = 3; // a register's alias

export class Resets extends Peripheral {
  #blocks;

  /** `blocks` has those that a reset changes, by their bit. Each has a `name` and a `reset`. */
  constructor(board, blocks) {
    super("RESETS", { [RESET]: ALL_BLOCKS & ~FREED_BY_THE_ROM, [WDSEL]: 0 });
    this.#blocks = blocks;
    for (const block of Object.values(blocks)) {
      block.inReset = true;
      amend(block, "writeUint32Atomic", (write, offset, bits, alias) => {
        if (!block.inReset) return write(offset, bits, alias);
        // A second deinit turns off what is off already.
        if (alias !== CLEARING)
          board.warn(MISUSE, `a write to ${block.name} was lost: it was held in reset`);
      });
    }
  }

  read(offset) {
    return offset === RESET_DONE ? ~this.registers[RESET] & ALL_BLOCKS : super.read(offset);
  }

  write(offset, value) {
    const entering = offset === RESET ? value & ~this.registers[RESET] : 0;
    super.write(offset, value);
    for (const [bit, block] of Object.entries(this.#blocks)) {
      if (entering & (1 << bit)) block.reset();
      block.inReset = Boolean(this.registers[RESET] & (1 << bit));
    }
  }
}

export function regulator() {
  const [VREG, BOD, CHIP_RESET] = [0, 4, 8];
  return new Peripheral("VREG", { [VREG]: 0x10b1, [BOD]: 0x91, [CHIP_RESET]: 0x100 });
}

/** The flash is read as if it were all in the cache. */
export function flashCache() {
  const [CTRL, FLUSH, STAT] = [0, 4, 8];
  return new Peripheral("XIP_CTRL", { [CTRL]: 3, [FLUSH]: 0, [STAT]: 3 });
}

const [TIMEHW, TIMELW, ALARM0, ALARM3, DBGPAUSE] = [0x00, 0x04, 0x10, 0x1c, 0x2c];

/** rp2040js rounds an alarm's delay down, and so fires it before the time reads so. */
export function mendTimer(timer, clock) {
  amend(
    timer,
    "warn",
    (warn, message) => message.endsWith(`from ${hex(DBGPAUSE)}`) || warn(message),
  );
  amend(timer, "writeUint32", (write, offset, value) => {
    if (offset === TIMEHW || offset === TIMELW) throw notEmulated("a write to the timer's count");
    if (offset !== DBGPAUSE) write(offset, value);
    if (offset < ALARM0 || offset > ALARM3) return;
    const nowUs = Math.floor(clock.nanos / 1000);
    const dueNs = (nowUs + ((value - nowUs) >>> 0)) * 1000;
    timer.alarms[(offset - ALARM0) / 4].clockAlarm.schedule(Math.max(0, dueNs - clock.nanos));
  });
}

/** Over zero, the quotient is 1 for a negative dividend and otherwise all ones. */
export function mendDivider(sio) {
  amend(sio, "updateHardwareDivider", (update, signed) => {
    update(signed);
    if (!sio.divDivisor) sio.divQuotient = signed && (sio.divDividend | 0) < 0 ? 1 : -1;
  });
}

const [FORCE_MSB, FORCED_SHIFT] = [19, 28];

/** A lane's forced bits are only for the processor's eyes, and its sums have 32 bits. */
export function mendInterpolator(interp) {
  const forceMask = 0b11 << FORCE_MSB;
  let results;
  amend(interp, "update", (update) => {
    const forced = [interp.ctrl0, interp.ctrl1].map((control) => control & forceMask);
    interp.accum0 >>>= 0;
    interp.accum1 >>>= 0;
    interp.ctrl0 &= ~forceMask;
    update();
    interp.ctrl0 |= forced[0];
    results = { result0: interp.result0, result1: interp.result1 };
    interp.result0 = (interp.result0 | (forced[0] << (FORCED_SHIFT - FORCE_MSB))) >>> 0;
    interp.result1 = (interp.result1 | (forced[1] << (FORCED_SHIFT - FORCE_MSB))) >>> 0;
  });
  amend(interp, "writeback", (writeBack) => {
    Object.assign(interp, results);
    writeBack();
  });
}

const [CHIP_ID, RP2040_B2] = [0, 0x20002927];

/** On a B1, as rp2040js says it is, TinyUSB works round erratum E5 through USB's test registers. */
export function makeRevisionB2(sysinfo) {
  amend(sysinfo, "readUint32", (read, offset) => (offset === CHIP_ID ? RP2040_B2 : read(offset)));
}
