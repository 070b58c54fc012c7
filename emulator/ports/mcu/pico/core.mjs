// rp2040js's Cortex-M0+, made to stop where a real one would fault, and to sleep and wake as a real
// one does (Armv6-M Architecture Reference Manual).

import { Crash, Exit, hex, notEmulated } from "../bridge.mjs";
import { FLASH_END, FLASH_START, RAM_END, RAM_START, isFlash, isWritable } from "./memory.mjs";
import { amend, field } from "./peripheral.mjs";

const [SYST_CSR, SYST_RVR, SYST_CVR, AIRCR, SCR] = [0x010, 0x014, 0x018, 0xd0c, 0xd10];
const [NVIC_ISPR, NVIC_ICPR] = [0x200, 0x280];
const [COUNTING, TICKINT, CORE_CLOCK, COUNTFLAG] = [1, 2, 4, 1 << 16];
const [SLEEPONEXIT, SEVONPEND] = [2, 16];
const [VECTKEY, SYSRESETREQ] = [0x05fa, 4];
const MPU = [0xd90, 0xda0];
const REFERENCE_NS = 1000; // SysTick's other clock

const [FIFO_ST, FIFO_WR, FIFO_RD, FIFO_VALID, FIFO_READY] = [0x50, 0x54, 0x58, 1, 2];
const [PSM, FRCE_OFF, PROC1] = [0x40010, 0x04, 1 << 16];

const [BKPT_0, BRANCH_BACK] = [0xbe00, 0xe7fd]; // the SDK's _exit, which has its status in r0
const FIRST_IRQ = 16; // among the exceptions
const TIMER = 0x40054000;

export class Core {
  #chip;
  #core;
  #lines = 0; // of the interrupts
  #active = 0; // those whose handlers have been entered, and not left
  #control = 0; // SCR
  #exited = false;

  constructor(chip, reboot) {
    const { mcu } = chip;
    this.#chip = chip;
    this.#core = mcu.core;
    mcu.onBreak = () => this.#break();
    this.#checkAccesses();
    this.#checkJumps();
    this.#mendInterrupts();
    this.#addSystemRegisters(new SysTick(chip), reboot);
    this.#refuseCore1();
  }

  /** SEV, which rp2040js only logs. */
  signalEvent() {
    this.#core.eventRegistered = true;
  }

  /** Whether it sleeps on. Waking to an interrupt that must wait its turn is allowed. */
  get sleepsOn() {
    const core = this.#core;
    const called =
      core.pendingInterrupts & core.enabledInterrupts || core.pendingSystick || core.pendingPendSV;
    return core.waiting && (!called || this.#exited);
  }

  #break() {
    const core = this.#core;
    const [instruction, next] = [core.PC - 2, core.PC].map((address) => core.readUint16(address));
    const status = core.registers[0] | 0;
    if (instruction === BKPT_0 && next === BRANCH_BACK) {
      if (status) throw new Exit(`panicked, or exited with status ${status}`);
      this.#exited = core.waiting = true; // its peripherals go on
    } else if (instruction >> 8 !== BKPT_0 >> 8) {
      throw new Crash("crashed on an undefined instruction");
    } else if (core.IPSR) {
      const irq = core.IPSR - FIRST_IRQ;
      const which = irq < 0 ? `exception ${core.IPSR}` : `IRQ ${irq}`;
      throw new Crash(`crashed in ${which}, which has no handler or hit a breakpoint`);
    } else {
      throw new Crash("crashed on a breakpoint");
    }
  }

  #checkAccesses() {
    const [core, chip] = [this.#core, this.#chip];
    const { mcu, spin } = chip;
    const unaligned = (address) => new Crash(`crashed on an unaligned access to ${hex(address)}`);
    const isRam = (address) => address >= RAM_START && address < RAM_END;
    const reading = (address) => {
      if (!chip.flashIsMapped && isFlash(address)) throw unmapped(address);
      if (address >>> 0 < FLASH_END || isRam(address)) return;
      spin.polled = mcu.findPeripheral(address);
      spin.disturbed ||= !spin.polled?.isStatus?.(address & 0xfff);
    };
    // Most accesses are to code, the stack or the time, and take a short cut past rp2040js's bus.
    const [flash, ram] = [mcu.flash16, new Uint32Array(mcu.sram.buffer)];
    const timer = mcu.findPeripheral(TIMER);
    core.readUint32 = (address) => {
      if (address & 3) throw unaligned(address);
      if (isRam(address)) return ram[(address - RAM_START) >> 2];
      if (address >>> 14 === TIMER >>> 14) {
        spin.disturbed = true;
        return timer.readUint32(address & 0xfff);
      }
      reading(address);
      return mcu.readUint32(address);
    };
    core.readUint16 = (address) => {
      if (address & 1) throw unaligned(address);
      if (address >>> 24 === FLASH_START >>> 24 && chip.flashIsMapped)
        return flash[(address & 0xffffff) >> 1];
      reading(address);
      return mcu.readUint16(address);
    };
    core.readUint8 = (address) => {
      reading(address);
      return mcu.readUint8(address);
    };
    core.writeUint32 = (address, value) => {
      if (address & 3) throw unaligned(address);
      if (isRam(address)) {
        spin.disturbed ||= ram[(address - RAM_START) >> 2] !== value >>> 0;
        ram[(address - RAM_START) >> 2] = value;
      } else {
        spin.disturbed = true;
        if (isWritable(address)) mcu.writeUint32(address, value);
      }
    };
    core.writeUint16 = (address, value) => {
      if (address & 1) throw unaligned(address);
      spin.disturbed = true;
      if (isWritable(address)) mcu.writeUint16(address, value);
    };
    core.writeUint8 = (address, value) => {
      spin.disturbed = true;
      if (isWritable(address)) mcu.writeUint8(address, value);
    };
  }

  /** A function's address is odd, to say that it is Thumb code. A null pointer's is not. */
  #checkJumps() {
    const core = this.#core;
    const check = (address) => {
      if (!(address & 1)) throw new Crash(`crashed on a jump to ${hex(address)}`);
    };
    const jump = core.BXWritePC;
    core.BXWritePC = (address) => {
      check(address);
      jump.call(core, address);
    };
    core.blTaken = (_, byRegister) => {
      if (!byRegister) return;
      const [target, from] = [core.PC, core.LR - 1];
      core.PC = from;
      check(core.registers[field(core.readUint16(from - 2), 3, 4)]);
      core.PC = target;
    };
  }

  /**
   * A line makes its interrupt pending as it rises, and again if it is high as the handler returns.
   * rp2040js only follows the line, and enters a handler from sleep in spite of PRIMASK.
   */
  #mendInterrupts() {
    const core = this.#core;
    const bitOf = (exception) => (exception >= FIRST_IRQ ? 1 << (exception - FIRST_IRQ) : 0);
    core.setInterrupt = (irq, level) => {
      const bit = 1 << irq;
      if (Boolean(level) === Boolean(this.#lines & bit)) return;
      this.#lines ^= bit;
      if (level) this.#pend(bit);
    };
    amend(core, "exceptionEntry", (enter, number) => {
      core.pendingInterrupts &= ~bitOf(number);
      this.#active |= bitOf(number);
      enter(number);
      core.PC &= ~1;
    });
    amend(core, "exceptionReturn", (leave, how) => {
      this.#active &= ~bitOf(core.IPSR);
      leave(how);
      this.#pend(this.#lines & ~this.#active);
    });
  }

  #pend(bits) {
    const core = this.#core;
    if (bits & ~core.pendingInterrupts && this.#control & SEVONPEND && !this.#exited) {
      core.eventRegistered = true;
      core.waiting = false;
    }
    core.pendingInterrupts |= bits;
    core.interruptsUpdated = true;
  }

  #addSystemRegisters(sysTick, reboot) {
    const { ppb } = this.#chip.mcu;
    const isSysTick = (offset) => offset >= SYST_CSR && offset <= SYST_CVR;
    amend(ppb, "readUint32", (read, offset) => {
      if (offset >= MPU[0] && offset <= MPU[1]) throw notEmulated("the MPU");
      return isSysTick(offset)
        ? sysTick.read(offset)
        : offset === SCR
          ? this.#control
          : read(offset);
    });
    amend(ppb, "writeUint32", (write, offset, value) => {
      if (value && offset >= MPU[0] && offset <= MPU[1]) throw notEmulated("the MPU");
      if (offset === SCR && value & SLEEPONEXIT) throw notEmulated("sleep on exit");
      if (offset === AIRCR && value >>> 16 === VECTKEY && value & SYSRESETREQ) reboot();
      if (offset === SCR) this.#control = value;
      else if (offset === NVIC_ISPR) this.#pend(value);
      else if (offset === NVIC_ICPR)
        this.#core.pendingInterrupts &= ~value | (this.#lines & ~this.#active);
      else if (isSysTick(offset)) sysTick.write(offset, value);
      else write(offset, value);
    });
  }

  /** Out of reset, core 1 sends a zero and waits in the ROM. Only starting it is beyond us. */
  #refuseCore1() {
    const { sio, peripherals } = this.#chip.mcu;
    let greeting = false;
    amend(sio, "readUint32", (read, offset) => {
      if (offset === FIFO_ST) return FIFO_READY | (greeting ? FIFO_VALID : 0);
      if (offset !== FIFO_RD) return read(offset);
      greeting = false;
      return 0;
    });
    amend(sio, "writeUint32", (write, offset, value) => {
      if (offset === FIFO_WR) throw notEmulated("the second core");
      if (offset !== FIFO_ST) write(offset, value);
    });
    amend(peripherals[PSM], "writeUint32", (write, offset, value) => {
      greeting ||= offset === FRCE_OFF && Boolean(peripherals[PSM].frceOff & ~value & PROC1);
      write(offset, value);
    });
  }
}

function unmapped(address) {
  const advice = "turn interrupts off around flash_range_erase and flash_range_program";
  return new Crash(
    `crashed on reading ${hex(address)} while the flash was taking commands; ${advice}`,
  );
}

/** rp2040js's ticks as soon as it is cleared, knows one clock, and wakes no core. */
class SysTick {
  #chip;
  #alarm;
  #control = 0;
  #reload = 0;
  #value = 0; // as of `#sinceNs`
  #sinceNs = 0;
  #countNs = 0;

  constructor(chip) {
    this.#chip = chip;
    this.#alarm = chip.clock.createAlarm(() => {
      const { core } = chip.mcu;
      this.#control |= COUNTFLAG;
      if (this.#control & TICKINT) core.pendingSystick = core.interruptsUpdated = true;
      this.#countFrom(0);
    });
    chip.mcu.addClockListener(() => this.#countFrom(this.read(SYST_CVR)));
  }

  read(offset) {
    if (offset === SYST_RVR) return this.#reload;
    if (offset === SYST_CSR) {
      const control = this.#control;
      this.#control &= ~COUNTFLAG;
      return control;
    }
    if (!this.#countNs) return this.#value;
    const counts = Math.floor((this.#chip.clock.nanos - this.#sinceNs) / this.#countNs);
    return counts ? Math.max(0, (this.#value || this.#reload + 1) - counts) : this.#value;
  }

  write(offset, value) {
    const current = offset === SYST_CVR ? 0 : this.read(SYST_CVR);
    if (offset === SYST_RVR) this.#reload = field(value, 0, 24);
    else if (offset === SYST_CSR) this.#control = (this.#control & COUNTFLAG) | field(value, 0, 3);
    else this.#control &= ~COUNTFLAG;
    this.#countFrom(current);
  }

  #countFrom(value) {
    const countNs = this.#control & CORE_CLOCK ? this.#chip.cycleNs : REFERENCE_NS;
    this.#countNs = this.#control & COUNTING && (value || this.#reload) ? countNs : 0;
    [this.#value, this.#sinceNs] = [value, this.#chip.clock.nanos];
    if (this.#countNs) this.#alarm.schedule((value || this.#reload + 1) * countNs);
    else this.#alarm.cancel();
  }
}
