// The RP2040's UART, an Arm PL011 (datasheet, "UART"). rp2040js has one too, but it takes no time,
// so a printf would be over long before a real one is, and it makes no DMA requests to receive.

import { MISUSE } from "../board.mjs";
import { notEmulated } from "../bridge.mjs";
import { Peripheral, field } from "./peripheral.mjs";
import { Use } from "./pins.mjs";

const [DR, RSR, FR, IBRD, FBRD, LCR_H, CR] = [0x00, 0x04, 0x18, 0x24, 0x28, 0x2c, 0x30];
const [IFLS, IMSC, RIS, MIS, ICR, DMACR] = [0x34, 0x38, 0x3c, 0x40, 0x44, 0x48];
const AT_RESET = {
  ...{ [RSR]: 0, [IBRD]: 0, [FBRD]: 0, [LCR_H]: 0, [CR]: 0x300 },
  ...{ [IFLS]: 0x12, [IMSC]: 0, [RIS]: 0, [ICR]: 0, [DMACR]: 0 },
};

// In FR, LCR_H, CR, RIS and DMACR
const [BUSY, RXFE, TXFF, RXFF, TXFE] = [0x08, 0x10, 0x20, 0x40, 0x80];
const [PARITY, TWO_STOP_BITS, FEN] = [0x02, 0x08, 0x10];
const [UARTEN, LOOP_BACK, TXE, RXE] = [0x001, 0x080, 0x100, 0x200];
const [RX_LEVEL, TX_LEVEL, RX_TIMEOUT] = [0x10, 0x20, 0x40];
const [RXDMAE, TXDMAE] = [1, 2];

const [TX, RX] = [0, 1]; // the order in which the GPIOs take turns
const [FIRST_IRQ, FIRST_DREQ] = [20, 20];
const FIFO_DEPTH = 32;
const TRIGGER_LEVELS = [4, 8, 16, 24, 28];
const TIMEOUT_BITS = 32;
const CYCLES_IN_A_BIT = 16;
// stdio_init_all starts the UART first and USB next, and it is USB that then gets the input.
const FIRST_INPUT_NS = 1_000_000;

export class Uart extends Peripheral {
  #chip;
  #index;
  #sendEnds;
  #receiveEnds;
  #timeout;
  #unsent = 0; // with the one on the wire
  #received = [];
  #receiving = false;

  constructor(chip, index) {
    super(`UART${index}`, AT_RESET);
    this.#chip = chip;
    this.#index = index;
    this.#sendEnds = chip.clock.createAlarm(() => this.#endSending());
    this.#receiveEnds = chip.clock.createAlarm(() => this.#endReceiving());
    this.#timeout = chip.clock.createAlarm(() => this.#raise(this.#received.length && RX_TIMEOUT));
  }

  reset() {
    super.reset();
    this.#sendEnds.cancel();
    this.#unsent = this.#received.length = 0;
    this.#raise(0);
  }

  /** Start on the next byte of input, if there is room for it: none is ever overrun. */
  listen() {
    if (this.#receiving || !this.#canReceive) return;
    this.#receiving = true;
    this.#receiveEnds.schedule(this.#characterNs);
  }

  isStatus(offset) {
    return offset === FR;
  }

  read(offset) {
    const [unsent, received] = [this.#unsent, this.#received.length];
    if (offset === DR) return this.#take();
    if (offset === MIS) return this.registers[RIS] & this.registers[IMSC];
    if (offset !== FR) return super.read(offset);
    return (
      (unsent ? BUSY : 0) |
      (unsent <= 1 ? TXFE : 0) |
      (unsent > this.#depth ? TXFF : 0) |
      (received ? 0 : RXFE) |
      (received >= this.#depth ? RXFF : 0)
    );
  }

  write(offset, value, bits) {
    if (offset === DR) this.#send(value);
    else if (offset === ICR) this.registers[RIS] &= ~bits;
    else if (offset !== RSR) super.write(offset, value);
    if (offset === CR && value & LOOP_BACK) throw notEmulated(`${this.name}'s loop-back`);
    if (offset === CR && value & UARTEN) {
      this.#receiving = true;
      this.#receiveEnds.schedule(FIRST_INPUT_NS);
    }
    this.#raise(0);
  }

  #send(value) {
    const { board, clocks, pins, serial } = this.#chip;
    if (!clocks.periRuns)
      return board.warn(MISUSE, `${this.name} lost a byte, since clk_peri was stopped`);
    if (!this.#has(TXE) || this.#unsent > this.#depth) return;
    if (!this.#unsent++) {
      this.#sendEnds.schedule(this.#characterNs);
      if (this.#depth === 1) this.registers[RIS] |= TX_LEVEL; // it went straight to the wire
    } else if (this.#unsent - 1 > this.#trigger(0, 0)) {
      this.registers[RIS] &= ~TX_LEVEL;
    }
    if (board.hookup.uart === null) return;
    if (!this.#isTerminal) {
      board.note(`${this.name}'s output is not shown; give [adapters.pico] uart = ${this.#index}`);
    } else if (this.#pins(TX).length) {
      serial.print(this.name, [field(value, 0, this.#dataBits)]);
    } else {
      pins.noteUnwired(this.name, { TX: [] });
    }
  }

  #endSending() {
    if (--this.#unsent) this.#sendEnds.schedule(this.#characterNs);
    this.#raise(this.#unsent - 1 === this.#trigger(0, 0) ? TX_LEVEL : 0);
  }

  #endReceiving() {
    this.#receiving = false;
    if (!this.#canReceive) return;
    this.#received.push(field(this.#chip.serial.typed.shift(), 0, this.#dataBits));
    this.#timeout.schedule(TIMEOUT_BITS * this.#bitNs);
    this.#raise(this.#received.length >= this.#trigger(3, 1) ? RX_LEVEL : 0);
    this.listen();
  }

  #take() {
    const byte = this.#received.shift() ?? 0;
    if (this.#received.length < this.#trigger(3, 1)) this.registers[RIS] &= ~RX_LEVEL;
    if (!this.#received.length) this.registers[RIS] &= ~RX_TIMEOUT;
    this.#raise(0);
    this.listen();
    return byte;
  }

  #raise(flags) {
    const [{ registers }, chip, dreq] = [this, this.#chip, FIRST_DREQ + 2 * this.#index];
    registers[RIS] |= flags;
    chip.interrupt(FIRST_IRQ + this.#index, registers[RIS] & registers[IMSC]);
    chip.request(dreq, this.#has(TXE) && registers[DMACR] & TXDMAE && this.#unsent <= this.#depth);
    chip.request(dreq + 1, registers[DMACR] & RXDMAE && this.#received.length);
  }

  get #canReceive() {
    const { serial } = this.#chip;
    const offered = serial.typed.length && this.#isTerminal && !serial.usbHasInput;
    const room = this.#received.length < this.#depth;
    return offered && room && this.#has(RXE) && this.#pins(RX).length;
  }

  get #isTerminal() {
    return this.#chip.board.hookup.uart === this.#index;
  }

  #has(direction) {
    return this.registers[CR] & UARTEN && this.registers[CR] & direction;
  }

  /** A FIFO's level for its interrupt, from that field of IFLS. */
  #trigger(lowest, withoutFifos) {
    return this.#depth === 1
      ? withoutFifos
      : TRIGGER_LEVELS[field(this.registers[IFLS], lowest, 3)];
  }

  get #depth() {
    return this.registers[LCR_H] & FEN ? FIFO_DEPTH : 1;
  }

  get #dataBits() {
    return 5 + field(this.registers[LCR_H], 5, 2);
  }

  get #bitNs() {
    const divisor = Math.max(1, this.registers[IBRD] + this.registers[FBRD] / 64);
    return (CYCLES_IN_A_BIT * divisor * 1e9) / this.#chip.mcu.clkPeri;
  }

  get #characterNs() {
    const line = this.registers[LCR_H];
    const framing = 2 + (line & PARITY ? 1 : 0) + (line & TWO_STOP_BITS ? 1 : 0);
    return (this.#dataBits + framing) * this.#bitNs;
  }

  /** GP0 to GP3 are UART0's, the next eight UART1's, the next eight UART0's, and so on. */
  #pins(role) {
    const ours = (gp) => gp % 4 === role && ((gp + 4) >> 3) % 2 === this.#index;
    return this.#chip.pins.given(Use.UART, ours);
  }
}
