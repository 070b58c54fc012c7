// The RP2040's SPI controller, an Arm PL022 (datasheet, "SPI"). rp2040js has one too, but it takes
// no time, has modes 2 and 3 the wrong way round, and has no chip select.

import { MISUSE } from "../board.mjs";
import { notEmulated } from "../bridge.mjs";
import { Peripheral, field } from "./peripheral.mjs";
import { Override, Use, overridden } from "./pins.mjs";

const [CR0, CR1, DR, SR, CPSR, IMSC, RIS, MIS, ICR, DMACR] = [0, 4, 8, 12, 16, 20, 24, 28, 32, 36];
const AT_RESET = { [CR0]: 0, [CR1]: 0, [CPSR]: 0, [IMSC]: 0, [ICR]: 0, [DMACR]: 0 };

// In CR0, CR1, SR, RIS and DMACR
const [FORMAT, SPO, SPH] = [0x30, 0x40, 0x80];
const [LOOP_BACK, SSE, TARGET] = [1, 2, 4];
const [TFE, TNF, RNE, RFF, BSY] = [1, 2, 4, 8, 16];
const [OVERRUN, RX_TIMEOUT, RX_HALF_FULL, TX_HALF_EMPTY] = [1, 2, 4, 8];
const [RXDMAE, TXDMAE] = [1, 2];

const [RX, CS, SCK, TX] = [0, 1, 2, 3]; // the order in which the GPIOs take turns
const [FIRST_IRQ, FIRST_DREQ] = [18, 16];
const FIFO_DEPTH = 8;
const TIMEOUT_BITS = 32;
const GAP_BITS = 1.5; // with SPH clear, chip select goes high between frames
const MOST_FRAMES_IN_A_BURST = 512;

export class Spi extends Peripheral {
  #chip;
  #index;
  #frameEnds;
  #gapEnds;
  #timeout;
  #waiting = [];
  #queuedAtNs = 0; // of the last of those
  #received = []; // each a frame, whose `received` is known once its burst has gone to the rig
  #flags = 0;
  #frame = null; // on the wire
  #resting = false;
  #burst = null; // frames that followed each other, which go to the rig in one request

  /** What it does with its chip select pin. */
  selecting = false;

  constructor(chip, index) {
    super(`SPI${index}`, AT_RESET);
    this.#chip = chip;
    this.#index = index;
    this.#frameEnds = chip.clock.createAlarm(() => this.#endFrame());
    this.#gapEnds = chip.clock.createAlarm(() => {
      this.#resting = false;
      this.#proceed();
    });
    this.#timeout = chip.clock.createAlarm(() => {
      if (this.#received.length && !this.#frame) this.#flags |= RX_TIMEOUT;
      this.#proceed();
    });
  }

  reset() {
    super.reset();
    this.#frameEnds.cancel();
    this.#waiting.length = this.#received.length = this.#flags = 0;
    this.#frame = null;
    this.#select(false);
    this.#proceed();
  }

  isStatus(offset) {
    return offset === SR;
  }

  read(offset) {
    const [waiting, received] = [this.#waiting.length, this.#received.length];
    switch (offset) {
      case SR:
        if (waiting && !(this.registers[CR1] & SSE)) {
          this.#chip.polledInVain(`${this.name}, which spi_init has not enabled`, this.#queuedAtNs);
        }
        return (
          (waiting ? 0 : TFE) |
          (waiting < FIFO_DEPTH ? TNF : 0) |
          (received ? RNE : 0) |
          (received === FIFO_DEPTH ? RFF : 0) |
          (waiting || this.#frame ? BSY : 0)
        );
      case DR:
        return this.#take();
      case RIS:
        return this.#interrupts;
      case MIS:
        return this.#interrupts & this.registers[IMSC];
      default:
        return super.read(offset);
    }
  }

  write(offset, value, bits) {
    if (offset === ICR) this.#flags &= ~bits;
    else if (offset !== DR) super.write(offset, value);
    else if (!this.#chip.clocks.periRuns)
      this.#chip.board.warn(MISUSE, `${this.name} lost a frame, since clk_peri was stopped`);
    else if (this.#waiting.length < FIFO_DEPTH) this.#waiting.push(value);
    if (offset === DR) this.#queuedAtNs = this.#chip.nowNs;
    if (this.registers[CR1] & SSE) {
      if (this.registers[CR1] & TARGET) throw notEmulated(`${this.name} as a target`);
      if (this.registers[CR0] & FORMAT) throw notEmulated("SPI's TI or Microwire format");
    }
    this.#proceed();
  }

  get #interrupts() {
    return (
      this.#flags |
      (this.#received.length >= FIFO_DEPTH / 2 ? RX_HALF_FULL : 0) |
      (this.#waiting.length <= FIFO_DEPTH / 2 ? TX_HALF_EMPTY : 0)
    );
  }

  get #bitNs() {
    const divisor = (this.registers[CPSR] & 0xfe || 256) * (1 + field(this.registers[CR0], 8, 8));
    return (divisor * 1e9) / this.#chip.mcu.clkPeri;
  }

  #take() {
    const frame = this.#received.shift();
    if (frame?.received === null) this.#chip.board.sendDeferred();
    if (!this.#received.length) this.#flags &= ~RX_TIMEOUT;
    this.#proceed();
    return frame?.received ?? 0;
  }

  #proceed() {
    const [{ registers }, chip, dreq] = [this, this.#chip, FIRST_DREQ + 2 * this.#index];
    const enabled = registers[CR1] & SSE;
    if (enabled && this.#waiting.length && !this.#frame && !this.#resting) this.#beginFrame();
    const dma = enabled ? registers[DMACR] : 0;
    chip.interrupt(FIRST_IRQ + this.#index, this.#interrupts & registers[IMSC]);
    chip.request(dreq, dma & TXDMAE && this.#waiting.length < FIFO_DEPTH);
    chip.request(dreq + 1, dma & RXDMAE && this.#received.length);
  }

  #beginFrame() {
    const bits = field(this.registers[CR0], 0, 4) + 1;
    const sent = field(this.#waiting.shift(), 0, bits);
    this.#select(true);
    this.#frame = { bits, sent, received: null, beganNs: this.#chip.nowNs };
    this.#frameEnds.schedule(bits * this.#bitNs);
  }

  // The rig gets a frame as it ends, so one that a GPIO deselects too soon misses its chip.
  #endFrame() {
    const frame = this.#frame;
    this.#frame = null;
    this.#gather(frame);
    if (this.#received.length < FIFO_DEPTH) this.#received.push(frame);
    else this.#flags |= OVERRUN;
    if (!(this.registers[CR0] & SPH)) {
      this.#resting = true;
      this.#gapEnds.schedule(GAP_BITS * this.#bitNs);
    }
    if (this.#resting || !this.#waiting.length) this.#select(false);
    if (!this.#waiting.length) this.#timeout.schedule(TIMEOUT_BITS * this.#bitNs);
    this.#proceed();
  }

  #select(selecting) {
    if (selecting === this.selecting) return;
    this.selecting = selecting;
    if (this.#pins(CS).length) this.#chip.pins.update();
  }

  #gather(frame) {
    const { [CR0]: format, [CR1]: control } = this.registers;
    const [mode, bitNs] = [(format & SPO ? 2 : 0) | (format & SPH ? 1 : 0), this.#bitNs];
    let burst = this.#burst;
    const follows = burst && frame.beganNs - burst.endedNs <= 2 * GAP_BITS * bitNs;
    const fits = follows && burst.frames.length < MOST_FRAMES_IN_A_BURST;
    if (!fits || burst.mode !== mode || burst.bitNs !== bitNs) {
      burst = { mode, bitNs, frames: [], pins: [SCK, TX, RX].map((role) => this.#pins(role)) };
      this.#chip.board.defer(() => this.#send(burst));
      this.#burst = burst;
    }
    burst.frames.push(frame);
    burst.endedNs = this.#chip.nowNs;
    if (control & LOOP_BACK) frame.received = frame.sent;
  }

  #send({ mode, bitNs, frames, pins: [sck, tx, rx] }) {
    const { board, pins } = this.#chip;
    this.#burst = null;
    const clocks = sck.filter((name) =>
      [Override.NONE, Override.INVERT].includes(pins.outward(name)),
    );
    const clocked = board.busesOn(clocks, "sck");
    const listening = board.answering(board.busesOn(rx, "miso"));
    const [data, count] = pack(frames);
    const pinOn = (bus, names, role) =>
      names.find((name) => board.busesOn([name], role).includes(bus));
    let answer = Buffer.alloc(data.length);
    for (const bus of clocked) {
      const mosi = pinOn(bus, tx, "mosi");
      const how = mosi ? pins.outward(mosi) : null;
      // A controller that only reads sends all zeros or all ones, and needs no pin for them.
      if (how === null && frames.some(({ sent, bits }) => sent && sent !== field(~0, 0, bits))) {
        pins.noteUnwired(`${this.name}'s data`, { MOSI: tx.filter((name) => name !== mosi) });
      }
      const polarity = pins.outward(pinOn(bus, clocks, "sck")) === Override.INVERT ? 2 : 0;
      const [sent, atNs] = [through(how ?? Override.LOW, data), Math.floor(frames[0].beganNs)];
      const reply = board.shift(bus, sent, count, mode ^ polarity, Math.round(1e9 / bitNs), atNs);
      if (bus === listening) answer = through(pins.inward(pinOn(bus, rx, "miso")), reply);
    }
    unpack(answer, frames);
    const looped = this.registers[CR1] & LOOP_BACK;
    if (!clocked.length && !looped) pins.noteUnwired(this.name, { SCK: clocks });
  }

  /** GP0 to GP7 are SPI0's, GP8 to GP15 SPI1's, and so on. */
  #pins(role) {
    return this.#chip.pins.given(Use.SPI, (gp) => gp % 4 === role && (gp >> 3) % 2 === this.#index);
  }
}

function through(override, bytes) {
  return override ? bytes.map((byte) => overridden(byte, override, 0xff)) : bytes;
}

/** The bits of some frames, from the top of the first byte on, and how many they are. */
function pack(frames) {
  const data = Buffer.alloc(2 * frames.length);
  let place = 0;
  for (const { bits, sent } of frames) {
    for (let bit = bits - 1; bit >= 0; bit--, place++) {
      data[place >> 3] |= ((sent >> bit) & 1) << (7 - (place % 8));
    }
  }
  return [data.subarray(0, Math.ceil(place / 8)), place];
}

function unpack(data, frames) {
  let place = 0;
  for (const frame of frames) {
    let received = 0;
    for (const end = place + frame.bits; place < end; place++) {
      received = (received << 1) | ((data[place >> 3] >> (7 - (place % 8))) & 1);
    }
    frame.received ??= received;
  }
}
