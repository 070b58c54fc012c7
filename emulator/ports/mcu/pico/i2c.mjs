// The RP2040's I²C controller, a Synopsys DW_apb_i2c (datasheet, "I2C"). rp2040js has one too, but
// it reports a byte as sent before its ACK, hangs the SDK on an abort, and makes no DMA requests.

import { LONGEST_STRETCH_NS } from "../board.mjs";
import { notEmulated } from "../bridge.mjs";
import { Peripheral, field } from "./peripheral.mjs";
import { Use } from "./pins.mjs";

const [CON, TAR, SAR, DATA_CMD] = [0x00, 0x04, 0x08, 0x10];
const [SS_SCL_HCNT, SS_SCL_LCNT, FS_SCL_HCNT, FS_SCL_LCNT] = [0x14, 0x18, 0x1c, 0x20];
const [INTR_STAT, INTR_MASK, RAW_INTR_STAT, RX_TL, TX_TL] = [0x2c, 0x30, 0x34, 0x38, 0x3c];
const [ENABLE, STATUS, TXFLR, RXFLR, SDA_HOLD] = [0x6c, 0x70, 0x74, 0x78, 0x7c];
const [TX_ABRT_SOURCE, DMA_CR, DMA_TDLR, DMA_RDLR, SDA_SETUP] = [0x80, 0x88, 0x8c, 0x90, 0x94];
const [ACK_GENERAL_CALL, ENABLE_STATUS, FS_SPKLEN] = [0x98, 0x9c, 0xa0];
const [COMP_PARAM_1, COMP_VERSION, COMP_TYPE] = [0xf4, 0xf8, 0xfc];

const AT_RESET = {
  [CON]: 0x65,
  [TAR]: 0x55,
  [SAR]: 0x55,
  [SS_SCL_HCNT]: 0x28,
  [SS_SCL_LCNT]: 0x2f,
  [FS_SCL_HCNT]: 0x06,
  [FS_SCL_LCNT]: 0x0d,
  [INTR_MASK]: 0x8ff,
  [RX_TL]: 0,
  [TX_TL]: 0,
  [ENABLE]: 0,
  [SDA_HOLD]: 1,
  [TX_ABRT_SOURCE]: 0,
  [DMA_CR]: 0,
  [DMA_TDLR]: 0,
  [DMA_RDLR]: 0,
  [SDA_SETUP]: 0x64,
  [ACK_GENERAL_CALL]: 1,
  [FS_SPKLEN]: 7,
  [COMP_PARAM_1]: 0,
  [COMP_VERSION]: 0x3230312a,
  [COMP_TYPE]: 0x44570140,
};

// In CON, TAR, DATA_CMD, ENABLE, STATUS and DMA_CR
const [MASTER_MODE, TEN_BITS, RESTART_EN, TX_EMPTY_CTRL, HOLD_WHEN_FULL] = [1, 16, 32, 256, 512];
const STANDARD_SPEED = 1;
const [START_BYTE, SPECIAL] = [1 << 10, 1 << 11];
const [READ, STOP, RESTART, FIRST_DATA_BYTE] = [1 << 8, 1 << 9, 1 << 10, 1 << 11];
const [ENABLED, ABORT, TX_CMD_BLOCK] = [1, 2, 4];
const [ACTIVE, TFNF, TFE, RFNE, RFF] = [0x21, 2, 4, 8, 16];
const [RDMAE, TDMAE] = [1, 2];

// The interrupts, and the registers that clear them by being read
const [RX_UNDER, RX_OVER, RX_FULL, TX_OVER, TX_EMPTY] = [1, 2, 4, 8, 16];
const [TX_ABRT, ACTIVITY, STOP_DET, START_DET] = [1 << 6, 1 << 8, 1 << 9, 1 << 10];
const CLEARS = {
  0x40: ~0,
  0x44: RX_UNDER,
  0x48: RX_OVER,
  0x4c: TX_OVER,
  0x54: TX_ABRT,
  0x5c: ACTIVITY,
  0x60: STOP_DET,
  0x64: START_DET,
  ...{ 0x50: 0, 0x58: 0, 0x68: 0, 0xa8: 0 }, // a target's
};

const Abort = { ADDRESS: 1, DATA: 8, GENERAL_CALL: 16, ARBITRATION: 1 << 12, USER: 1 << 16 };
const FLUSHED_SHIFT = 23;

const [FIRST_IRQ, FIRST_DREQ] = [23, 32];
const FIFO_DEPTH = 16;
const ADDED_CYCLES = 8; // to SCL's period, besides the spike filter's: 7 high, and 1 low

export class I2c extends Peripheral {
  #chip;
  #index;
  #alarm;
  #then = null; // what ends the step that is on the wire
  #stuck = false; // on a wire that is held low. The controller has no time-out
  #stretched = false; // for so long that it is as good as stuck
  #stuckAtNs = 0;
  #signsWhenStuck = 0;
  #commands = [];
  #received = [];
  #flags = 0;
  #shifting = false; // a command has left the FIFO, and is not done
  #message = null; // between a START and its STOP

  constructor(chip, index) {
    super(`I2C${index}`, AT_RESET);
    this.#chip = chip;
    this.#index = index;
    this.#alarm = chip.clock.createAlarm(() => {
      const then = this.#then;
      [this.#then, this.#stretched] = [null, false];
      then();
      this.#proceed();
    });
  }

  /** No STOP is sent, so a chip takes the next START for a repeated one. */
  reset() {
    super.reset();
    this.#alarm.cancel();
    this.#then = this.#message = null;
    this.#stuck = this.#stretched = this.#shifting = false;
    this.#flags = 0;
    this.#flush();
    this.#signal();
  }

  /** Its bus is held low, and an interrupt or the DMA is left to wait for it. */
  get stall() {
    const [{ mcu, dma }, dreq] = [this.#chip, FIRST_DREQ + 2 * this.#index];
    const interrupts = field(mcu.core.enabledInterrupts, FIRST_IRQ + this.#index, 1);
    const awaited = (interrupts && this.registers[INTR_MASK]) || dma.awaits(dreq, dreq + 1);
    if (!this.#isHeld || !awaited) return null;
    // Firmware that has done anything since may have given up, and left the controller as it was.
    const givenUp = this.#chip.signsOfLife !== this.#signsWhenStuck;
    return { what: this.#held, sinceNs: this.#stuckAtNs, givenUp };
  }

  isStatus(offset) {
    return [RAW_INTR_STAT, INTR_STAT, STATUS, TXFLR, RXFLR, TX_ABRT_SOURCE].includes(offset);
  }

  read(offset) {
    if (this.#isHeld) this.#chip.polledInVain(this.#held, this.#stuckAtNs);
    const [waiting, received] = [this.#commands.length, this.#received.length];
    switch (offset) {
      case RAW_INTR_STAT:
        return this.#interrupts;
      case INTR_STAT:
        return this.#interrupts & this.registers[INTR_MASK];
      case TXFLR:
        return waiting;
      case RXFLR:
        return received;
      case ENABLE_STATUS:
        return Number(Boolean(this.registers[ENABLE] & ENABLED || this.#then));
      case STATUS:
        return (
          (this.#message || this.#then ? ACTIVE : 0) |
          (waiting < FIFO_DEPTH ? TFNF : 0) |
          (waiting ? 0 : TFE) |
          (received ? RFNE : 0) |
          (received === FIFO_DEPTH ? RFF : 0)
        );
      case DATA_CMD: {
        if (!received) this.#flags |= RX_UNDER;
        const data = this.#received.shift() ?? 0;
        this.#proceed();
        return data;
      }
    }
    return offset in CLEARS ? this.#clear(CLEARS[offset]) : super.read(offset);
  }

  write(offset, value) {
    const enabled = this.registers[ENABLE] & ENABLED;
    if (offset === DATA_CMD) {
      if (this.#commands.length === FIFO_DEPTH) this.#flags |= TX_OVER;
      else if (enabled && !(this.#flags & TX_ABRT)) this.#commands.push(value);
    } else if (offset === ENABLE) {
      this.#enable(enabled ? value | (this.registers[ENABLE] & ABORT) : value & ~ABORT);
    } else if (!enabled || offset > FS_SCL_LCNT) {
      super.write(offset, value); // the first few can be written only while it is disabled
    }
    this.#proceed();
  }

  get #isHeld() {
    return this.#stuck || this.#stretched;
  }

  get #held() {
    return `${this.name}, whose bus is held low`;
  }

  get #interrupts() {
    const { registers } = this;
    const sending = this.#shifting && registers[CON] & TX_EMPTY_CTRL;
    const empty = this.#commands.length <= registers[TX_TL] && !sending;
    const awake = registers[ENABLE] & ENABLED || this.#then;
    const full = this.#received.length > Math.min(registers[RX_TL], FIFO_DEPTH - 1);
    return this.#flags | (empty && awake ? TX_EMPTY : 0) | (full ? RX_FULL : 0);
  }

  #clear(flags) {
    if (flags & TX_ABRT) this.registers[TX_ABRT_SOURCE] = 0;
    this.#flags &= ~flags;
    this.#signal();
    return 0;
  }

  #enable(value) {
    this.registers[ENABLE] = value;
    if (value & ENABLED) {
      if (!(this.registers[CON] & MASTER_MODE)) throw notEmulated(`${this.name} as a target`);
      return;
    }
    this.#flush();
    // Between bytes it keeps the bus, which the SDK relies on. In one, it ends the transaction.
    if (this.#shifting && this.#message) this.#message.ending = true;
    if (this.#stuck) this.#stuck = this.#shifting = false;
  }

  #flush() {
    this.#commands.length = this.#received.length = 0;
  }

  #signal() {
    const [{ registers }, chip, dreq] = [this, this.#chip, FIRST_DREQ + 2 * this.#index];
    const dma = registers[ENABLE] & ENABLED ? registers[DMA_CR] : 0;
    chip.interrupt(FIRST_IRQ + this.#index, this.#interrupts & registers[INTR_MASK]);
    chip.request(dreq, dma & TDMAE && this.#commands.length <= registers[DMA_TDLR]);
    chip.request(dreq + 1, dma & RDMAE && this.#received.length > registers[DMA_RDLR]);
  }

  // ---- On the wire

  /** With no command to carry out it holds SCL low, and the transaction stays open. */
  #proceed() {
    if (!this.#then && !this.#stuck) this.#begin();
    this.#signal();
  }

  #begin() {
    const { [CON]: control, [ENABLE]: enable } = this.registers;
    if (enable & ABORT) {
      this.registers[ENABLE] &= ~ABORT;
      return this.#abort(Abort.USER);
    }
    if (!this.#commands.length || enable & TX_CMD_BLOCK) return;
    if (control & HOLD_WHEN_FULL && this.#received.length === FIFO_DEPTH) return;
    const restarts = this.#restarts(this.#commands[0]);
    if (restarts && !(control & RESTART_EN)) return this.#stop();
    const command = this.#commands.shift();
    this.#shifting = true;
    if (restarts || !this.#message) this.#start(command);
    else this.#transfer(command);
  }

  #restarts(command) {
    return this.#message && (command & RESTART || (command & READ) !== this.#message.direction);
  }

  #start(command) {
    const { [CON]: control, [TAR]: target } = this.registers;
    if (control & TEN_BITS) throw notEmulated("a 10-bit I²C address");
    if (target & SPECIAL && target & START_BYTE) throw notEmulated("I²C's START byte");
    const address = target & SPECIAL ? 0 : field(target, 0, 7);
    this.#message = { bus: this.#findBus(), direction: command & READ, fresh: true, ending: false };
    this.#flags |= START_DET | ACTIVITY;
    const speedHz = Math.round(1e9 / this.#bitNs);
    this.#step(`start ${address} ${command & READ ? "r" : "w"} speed=${speedHz}`, 10, (reply) => {
      if (!reply.acked) this.#abort(address ? Abort.ADDRESS : Abort.GENERAL_CALL);
      else if (this.#message.ending) this.#stop();
      else this.#transfer(command);
    });
  }

  #transfer(command) {
    const next = this.#commands[0];
    const last = command & STOP || (next !== undefined && this.#restarts(next));
    const reading = command & READ;
    const step = reading ? `read 1${last ? " last" : ""}` : `write ${command & 0xff}`;
    this.#step(step, 9, (reply) => {
      this.#shifting = false;
      if (this.#message.ending) return this.#stop();
      if (reading) this.#receive(reply.byte);
      else if (!reply.acked) return this.#abort(Abort.DATA);
      if (command & STOP) this.#stop();
    });
  }

  #receive(byte) {
    if (this.#received.length === FIFO_DEPTH) this.#flags |= RX_OVER;
    else this.#received.push(byte | (this.#message.fresh ? FIRST_DATA_BYTE : 0));
    this.#message.fresh = false;
  }

  #step(step, bits, then) {
    const reply = this.#chip.board.i2c(this.#message.bus, step)();
    this.#stuckAtNs = this.#chip.nowNs;
    this.#signsWhenStuck = this.#chip.signsOfLife;
    this.#stretched = reply.stretchNs > LONGEST_STRETCH_NS;
    if (!reply.fault) return this.#after(bits * this.#bitNs + reply.stretchNs, () => then(reply));
    this.#message = null;
    // A byte that breaks off looks the same as another controller's: SDA is not as it was driven.
    this.#stuck = !["arbitration-lost", "cut-short"].includes(reply.fault);
    if (!this.#stuck) this.#after(bits * this.#bitNs, () => this.#abort(Abort.ARBITRATION));
  }

  #abort(source) {
    this.registers[TX_ABRT_SOURCE] |= source | (this.#commands.length << FLUSHED_SHIFT);
    this.#flags |= TX_ABRT;
    this.#flush();
    this.#stop();
  }

  /** After lost arbitration the STOP is the winner's, which the SDK waits for as well. */
  #stop() {
    if (this.#message) this.#chip.board.stop(this.#message.bus);
    this.#message = null;
    this.#shifting = false;
    this.#after(this.#bitNs, () => (this.#flags |= STOP_DET));
  }

  #after(spanNs, then) {
    this.#then = then;
    this.#alarm.schedule(spanNs);
  }

  get #bitNs() {
    const { registers } = this;
    const counts =
      field(registers[CON], 1, 2) === STANDARD_SPEED
        ? registers[SS_SCL_HCNT] + registers[SS_SCL_LCNT]
        : registers[FS_SCL_HCNT] + registers[FS_SCL_LCNT];
    return (counts + registers[FS_SPKLEN] + ADDED_CYCLES) * this.#chip.cycleNs;
  }

  /** The GPIOs take turns: I2C0's SDA and SCL, then I2C1's. */
  #findBus() {
    const { board, pins } = this.#chip;
    const [sda, scl] = [0, 1].map((n) =>
      pins
        .given(Use.I2C, (gp) => gp % 4 === 2 * this.#index + n)
        .filter((name) => pins.isClear(name)),
    );
    const bus = board.busesOn(sda, "sda").find((each) => board.busesOn(scl, "scl").includes(each));
    if (bus === undefined) pins.noteUnwired(this.name, { SDA: sda, SCL: scl });
    return bus ?? null;
  }
}
