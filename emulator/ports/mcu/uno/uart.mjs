// The Uno's UART, on the terminal. Input comes at the baud rate, and waits while a byte is unread.
// avr8js has one too, but it has no transmit buffer, and a write to UCSR0A clears its flags.

import { MISUSE } from "../board.mjs";
import { afterWrite } from "./hooks.mjs";

const [UCSRA, UCSRB, UCSRC, UBRR, UDR] = [0xc0, 0xc1, 0xc2, 0xc4, 0xc6];
const [RXC, TXC, UDRE, U2X, MPCM] = [0x80, 0x40, 0x20, 0x02, 0x01];
const [RXEN, TXEN, NINE_BITS] = [0x10, 0x08, 0x04];
const [PARITY, TWO_STOP_BITS, EIGHT_BITS] = [0x20, 0x08, 0x06];

const [RECEIVED, EMPTY, SENT] = [
  [0x24, RXC],
  [0x26, UDRE],
  [0x28, TXC],
].map(([address, flag]) => ({
  ...{ address, flagRegister: UCSRA, flagMask: flag, enableRegister: UCSRB, enableMask: flag },
  constant: flag !== TXC, // entering its handler does not clear it
}));

export class Uart {
  #cpu;
  #board;
  #terminal;
  #receiving = false;
  #sending = false;

  constructor(cpu, board, terminal) {
    [this.#cpu, this.#board, this.#terminal] = [cpu, board, terminal];
    const { data } = cpu;
    [data[UCSRA], data[UCSRC]] = [UDRE, EIGHT_BITS];
    cpu.writeHooks[UCSRA] = (value, old) => {
      data[UCSRA] = (old & (RXC | TXC | UDRE)) | (value & (U2X | MPCM));
      cpu.clearInterruptByFlag(SENT, value);
      return true; // to avr8js: the write has been dealt with
    };
    afterWrite(cpu, UCSRB, (value) => {
      for (const each of [RECEIVED, EMPTY, SENT]) cpu.updateInterruptEnable(each, value);
      this.listen();
    });
    cpu.writeHooks[UDR] = (byte) => {
      this.#send(byte);
      return true;
    };
    cpu.readHooks[UDR] = () => {
      cpu.clearInterrupt(RECEIVED);
      this.listen();
      return data[UDR];
    };
  }

  listen() {
    const [cpu, { typed }] = [this.#cpu, this.#terminal];
    const hasRoom = cpu.data[UCSRB] & RXEN && !(cpu.data[UCSRA] & RXC);
    if (this.#receiving || !hasRoom || !typed.length) return;
    this.#receiving = true;
    cpu.addClockEvent(() => {
      this.#receiving = false;
      cpu.data[UDR] = this.#trimmed(typed.shift());
      cpu.setInterruptFlag(RECEIVED);
    }, this.#frameCycles);
  }

  #send(byte) {
    const cpu = this.#cpu;
    if (!(cpu.data[UCSRB] & TXEN)) {
      this.#board.warn(
        MISUSE,
        "the UART lost a byte, since its transmitter was off; see Serial.begin",
      );
    } else if (!(cpu.data[UCSRA] & UDRE)) {
      this.#board.warn(MISUSE, "the UART lost a byte, since UDR0 was written while it was full");
    } else {
      this.#terminal.printed.push(this.#trimmed(byte));
      if (this.#sending) cpu.clearInterrupt(EMPTY);
      else this.#beginFrame();
    }
  }

  #beginFrame() {
    const cpu = this.#cpu;
    this.#sending = true;
    cpu.addClockEvent(() => {
      this.#sending = false;
      if (cpu.data[UCSRA] & UDRE) return cpu.setInterruptFlag(SENT);
      cpu.setInterruptFlag(EMPTY);
      this.#beginFrame();
    }, this.#frameCycles);
  }

  #trimmed(byte) {
    return byte & ((1 << this.#dataBits) - 1);
  }

  get #dataBits() {
    const { data } = this.#cpu;
    return data[UCSRB] & NINE_BITS ? 9 : 5 + ((data[UCSRC] & EIGHT_BITS) >> 1);
  }

  get #frameCycles() {
    const { data, dataView } = this.#cpu;
    const extraBits = Boolean(data[UCSRC] & PARITY) + Boolean(data[UCSRC] & TWO_STOP_BITS);
    const bitCycles = ((dataView.getUint16(UBRR, true) & 0xfff) + 1) * (data[UCSRA] & U2X ? 8 : 16);
    return (2 + this.#dataBits + extraBits) * bitCycles;
  }
}
