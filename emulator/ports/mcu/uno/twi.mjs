// The ATmega328P's two-wire interface, as a controller (datasheet, "2-wire Serial Interface").
// avr8js has one too, but it takes no time and cannot lose arbitration or see a bus error.

import { LONGEST_STRETCH_NS } from "../board.mjs";
import { afterWrite } from "./hooks.mjs";
import { Loop } from "./loop.mjs";

const [TWBR, TWSR, TWAR, TWDR, TWCR] = [0xb8, 0xb9, 0xba, 0xbb, 0xbc];
const [TWINT, TWEA, TWSTA, TWSTO, TWWC, TWEN, TWIE] = [0x80, 0x40, 0x20, 0x10, 0x08, 0x04, 0x01];
const PRESCALER = 0x03;
const MOST_CYCLES_BETWEEN_POLLS = 320_000; // 20 ms
const [SDA, SCL] = ["a4", "a5"];

const Status = {
  BUS_ERROR: 0x00,
  START: 0x08,
  REPEATED_START: 0x10,
  WRITE_ADDRESS_ACK: 0x18,
  WRITE_ADDRESS_NACK: 0x20,
  WRITE_ACK: 0x28,
  WRITE_NACK: 0x30,
  ARBITRATION_LOST: 0x38,
  READ_ADDRESS_ACK: 0x40,
  READ_ADDRESS_NACK: 0x48,
  READ_ACK: 0x50,
  READ_NACK: 0x58,
  NONE: 0xf8,
};

// The TWI has no time-out, so any other fault leaves it waiting until the firmware turns it off.
const FAULTS = { "arbitration-lost": Status.ARBITRATION_LOST, "cut-short": Status.BUS_ERROR };

const Phase = { IDLE: 0, ADDRESS: 1, WRITING: 2, READING: 3 };

// Unlike most flags, TWINT stays set when its handler is entered.
const INTERRUPT = {
  address: 0x30,
  flagRegister: TWCR,
  flagMask: TWINT,
  enableRegister: TWCR,
  enableMask: TWIE,
  constant: true,
};

export class Twi {
  #cpu;
  #cpuHz;
  #board;
  #bus;
  #pins;
  #phase = Phase.IDLE;
  #pending = null; // what ends the operation in progress
  #doneAtCycle = 0;
  #polledAtCycle = 0;
  #gapsCycles = [0, 0]; // between the last three polls, if nothing has been written since
  #onStuck;

  /** On a wire that is held low: `sinceCycle` when, and the `loop` that the firmware was in. */
  stuck = null;

  constructor(cpu, cpuHz, board, pins, onStuck) {
    this.#onStuck = onStuck;
    [this.#bus = null] = board.busesOn([SDA], "sda");
    this.#cpu = cpu;
    this.#cpuHz = cpuHz;
    this.#pins = pins;
    this.#board = board;
    pins.share([SDA, SCL], () => cpu.data[TWCR] & TWEN); // while it is off, they are plain pins
    cpu.data[TWSR] = Status.NONE;
    cpu.data[TWDR] = 0xff;
    cpu.writeHooks[TWSR] = (value, old) =>
      this.#store(TWSR, (old & ~PRESCALER) | (value & PRESCALER));
    cpu.writeHooks[TWDR] = (value) => this.#writeData(value);
    cpu.writeHooks[TWCR] = (value, old) => this.#writeControl(value, old);
    cpu.readHooks[TWCR] = () => {
      this.#gapsCycles = [this.#gapsCycles[1], cpu.cycles - this.#polledAtCycle];
      this.#polledAtCycle = cpu.cycles;
      return cpu.data[TWCR];
    };
    // It may be a controller as well, which works.
    afterWrite(cpu, TWAR, (address) => {
      if (address) board.note("the TWI has a target's address, but nothing will address it");
    });
  }

  get stall() {
    const { data, cycles } = this.#cpu;
    if (data[TWCR] & TWINT && data[TWCR] & TWIE) {
      // Each byte is in this state for a moment.
      if (cycles - this.#doneAtCycle < MOST_CYCLES_BETWEEN_POLLS) return null;
      const what = "the TWI, whose interrupt is not served, as when Wire is called in a handler";
      return { what, sinceCycle: this.#doneAtCycle };
    }
    if (!this.stuck) return null;
    const { sinceCycle, loop } = this.stuck;
    const patience = MOST_CYCLES_BETWEEN_POLLS + 2 * Math.min(...this.#gapsCycles);
    const givenUp = loop.wasLeft && cycles - this.#polledAtCycle > patience;
    return { what: "the TWI, whose bus is held low", sinceCycle, givenUp };
  }

  #store(register, value) {
    this.#cpu.data[register] = value;
    return true; // to avr8js: the write has been dealt with
  }

  #writeData(value) {
    const control = this.#cpu.data[TWCR];
    if (!(control & TWINT)) return this.#store(TWCR, control | TWWC);
    this.#store(TWDR, value);
    return this.#store(TWCR, control & ~TWWC);
  }

  #writeControl(value, old) {
    const cpu = this.#cpu;
    this.#gapsCycles = [0, 0];
    this.#store(TWCR, (value & ~(TWINT | TWWC)) | (old & (TWINT | TWWC)));
    cpu.clearInterruptByFlag(INTERRUPT, value);
    cpu.updateInterruptEnable(INTERRUPT, value);
    if ((value ^ old) & TWEN) this.#pins.update([SDA, SCL]);
    if (!(value & TWEN)) {
      // No STOP is sent, so the chip takes the next START for a repeated one.
      if (this.#pending) cpu.clearClockEvent(this.#pending);
      this.#pending = this.stuck = null;
      this.#phase = Phase.IDLE;
      this.#setStatus(Status.NONE);
    } else if (value & TWINT && !this.#pending) {
      this.#setStatus(Status.NONE);
      this.#act(value);
    }
    return true;
  }

  #act(control) {
    const byte = this.#cpu.data[TWDR];
    if (control & TWSTO) {
      this.#stop();
    } else if (control & TWSTA) {
      this.#start();
    } else if (this.#phase === Phase.ADDRESS) {
      this.#address(byte);
    } else if (this.#phase === Phase.WRITING) {
      this.#step(`write ${byte}`, 9, ({ acked }) => (acked ? Status.WRITE_ACK : Status.WRITE_NACK));
    } else if (this.#phase === Phase.READING) {
      this.#step(control & TWEA ? "read 1" : "read 1 last", 9, (reply) => {
        this.#store(TWDR, reply.byte);
        return control & TWEA ? Status.READ_ACK : Status.READ_NACK;
      });
    }
  }

  // The rig takes a START together with its address, so the START's bit is counted there.
  #start() {
    const status = this.#phase === Phase.IDLE ? Status.START : Status.REPEATED_START;
    this.#phase = Phase.ADDRESS;
    this.#after(0, () => this.#interrupt(status));
  }

  #address(byte) {
    const reading = byte & 1;
    const speedHz = this.#cpuHz / this.#cyclesPerBit;
    const step = `start ${byte >> 1} ${reading ? "r" : "w"} speed=${speedHz}`;
    const [ack, nack] = reading
      ? [Status.READ_ADDRESS_ACK, Status.READ_ADDRESS_NACK]
      : [Status.WRITE_ADDRESS_ACK, Status.WRITE_ADDRESS_NACK];
    this.#phase = reading ? Phase.READING : Phase.WRITING;
    this.#step(step, 10, ({ acked }) => (acked ? ack : nack));
  }

  #stop() {
    const wasOpen = this.#phase !== Phase.IDLE;
    if (wasOpen) this.#board.stop(this.#bus);
    this.#phase = Phase.IDLE;
    this.#after(wasOpen ? 1 : 0, () => {
      this.#cpu.data[TWCR] &= ~TWSTO;
      if (this.#cpu.data[TWCR] & TWSTA) this.#start();
    });
  }

  #step(step, bits, statusOf) {
    const [outcome, beganAt] = [this.#board.i2c(this.#bus, step), this.#cpu.cycles];
    this.#after(bits, () => {
      const reply = outcome();
      const status = reply.fault ? FAULTS[reply.fault] : statusOf(reply);
      if (reply.fault) this.#phase = Phase.IDLE;
      if (status === undefined) {
        this.#pending = () => {};
        this.#stick(beganAt);
      } else if (reply.stretchNs) {
        if (reply.stretchNs > LONGEST_STRETCH_NS) this.#stick(beganAt);
        const stretchBits = (reply.stretchNs * this.#cpuHz) / 1e9 / this.#cyclesPerBit;
        this.#after(stretchBits, () => this.#interrupt(status));
      } else {
        this.#interrupt(status);
      }
    });
  }

  #stick(sinceCycle) {
    this.stuck = { sinceCycle, loop: new Loop(this.#cpu) };
    this.#onStuck();
  }

  #after(bits, action) {
    this.#pending = () => {
      this.#pending = this.stuck = null;
      action();
    };
    this.#cpu.addClockEvent(this.#pending, Math.round(bits * this.#cyclesPerBit));
  }

  #interrupt(status) {
    this.#doneAtCycle = this.#cpu.cycles;
    this.#setStatus(status);
    this.#cpu.setInterruptFlag(INTERRUPT);
  }

  #setStatus(status) {
    this.#store(TWSR, status | (this.#cpu.data[TWSR] & PRESCALER));
  }

  get #cyclesPerBit() {
    const { data } = this.#cpu;
    return 16 + 2 * data[TWBR] * 4 ** (data[TWSR] & PRESCALER);
  }
}
