// The RP2040's DMA (datasheet, "DMA"). rp2040js has one too, but it moves any amount in no time,
// has its timers' fractions upside down, and reaches what only the processor can.

import { MISUSE } from "../board.mjs";
import { Crash, hex } from "../bridge.mjs";
import { isFlash, isWritable } from "./memory.mjs";
import { Peripheral, ROUNDING_NS, field } from "./peripheral.mjs";

const [INTR, INTE0, INTF0, INTS0, INTE1, INTF1, INTS1] = [
  0x400, 0x404, 0x408, 0x40c, 0x414, 0x418, 0x41c,
];
const TIMERS = [0x420, 0x424, 0x428, 0x42c];
const [MULTI_CHAN_TRIGGER, SNIFF_CTRL, FIFO_LEVELS, CHAN_ABORT] = [0x430, 0x434, 0x440, 0x444];
const [N_CHANNELS, DEBUG, DBG_TCR] = [0x448, 0x800, 4];
const KEPT = [INTR, INTE0, INTF0, INTE1, INTF1, ...TIMERS];

// A channel has its four registers four times over. The last of each row starts it.
const [CHANNELS, CHANNEL_BYTES] = [12, 0x40];
const ALIASES = [
  ...["from", "to", "count", "control"],
  ...["control", "from", "to", "count"],
  ...["control", "count", "from", "to"],
  ...["control", "to", "count", "from"],
];
// In its control register
const [EN, INCR_READ, INCR_WRITE, RING_SEL] = [1, 1 << 4, 1 << 5, 1 << 10];
const [IRQ_QUIET, BSWAP, BUSY] = [1 << 21, 1 << 22, 1 << 24];
const [DATA_SIZE, RING_SIZE, CHAIN_TO, TREQ_SEL] = [2, 6, 11, 15]; // the lowest bits of fields
const [FIRST_TIMER, UNPACED] = [59, 63];

const FIRST_IRQ = 11;
const SIO_START = 0xd0000000;
const READS = { 1: "readUint8", 2: "readUint16", 4: "readUint32" }; // rp2040js's, by their bytes
const WRITES = { 1: "writeUint8", 2: "writeUint16", 4: "writeUint32" };
const [PIO_DREQS, PIO_MACHINES] = [8, 4]; // of each block; the first sixteen are theirs
const LEAST_STALL_NS = 10_000_000; // longer than a byte or a sample takes
// The other DREQs that only the firmware's own doing can raise.
const DREQ_NAMES = {
  ...{ 16: "SPI0_TX", 17: "SPI0_RX", 18: "SPI1_TX", 19: "SPI1_RX" },
  ...{ 32: "I2C0_TX", 33: "I2C0_RX", 34: "I2C1_TX", 35: "I2C1_RX", 36: "ADC" },
};

class Channel {
  from = 0;
  to = 0;
  count = 0; // for the next run
  left = 0;
  owed = 0; // transfers that were asked for singly
  due = false; // its alarm is set
  movedAtNs = 0;

  constructor(index, alarm) {
    Object.assign(this, { index, alarm, control: index << CHAIN_TO });
  }

  get isActive() {
    return this.left > 0 && this.control & EN;
  }

  get treq() {
    return field(this.control, TREQ_SEL, 6);
  }

  get bytes() {
    return 1 << Math.min(field(this.control, DATA_SIZE, 2), 2);
  }

  advance() {
    const { control, bytes } = this;
    const ringMask = (1 << field(control, RING_SIZE, 4)) - 1;
    const next = (address, inRing) => {
      const mask = inRing && ringMask ? ringMask : ~0;
      return ((address & ~mask) | ((address + bytes) & mask)) >>> 0;
    };
    if (control & INCR_READ) this.from = next(this.from, !(control & RING_SEL));
    if (control & INCR_WRITE) this.to = next(this.to, control & RING_SEL);
    this.left--;
  }

  pause() {
    this.alarm.cancel();
    this.due = false;
  }
}

export class Dma extends Peripheral {
  #chip;
  #channels = [];
  #wanted = []; // by DREQ
  #takenUntilNs = 0; // the channels share one transfer in each cycle
  #polled = null; // the last channel

  constructor(chip) {
    super("DMA", Object.fromEntries(KEPT.map((offset) => [offset, 0])));
    this.#chip = chip;
    this.reset();
  }

  reset() {
    super.reset();
    for (const channel of this.#channels) channel.pause();
    this.#channels = Array.from({ length: CHANNELS }, (_, index) => {
      const alarm = this.#chip.clock.createAlarm(() => this.#transfer(this.#channels[index]));
      return new Channel(index, alarm);
    });
    this.#signal();
  }

  /** Whether a channel has transfers left for one of these requests. */
  awaits(...dreqs) {
    return this.#channels.some((channel) => channel.isActive && dreqs.includes(channel.treq));
  }

  /** Ask for transfers until further notice, or stop asking. */
  request(dreq, wanted) {
    const rose = wanted && !this.#wanted[dreq];
    this.#wanted[dreq] = Boolean(wanted);
    if (rose) for (const channel of this.#pacedBy(dreq)) this.#schedule(channel);
  }

  requestOne(dreq) {
    for (const channel of this.#pacedBy(dreq)) {
      channel.owed++;
      this.#schedule(channel);
    }
  }

  isStatus(offset) {
    return this.#channelAt(offset) && ALIASES[(offset % CHANNEL_BYTES) / 4] === "control";
  }

  get idle() {
    const { isActive, treq } = this.#polled ?? {};
    const pio = this.#chip.mcu.pio[Math.floor(treq / PIO_DREQS)];
    return isActive ? pio?.idleMachine(treq % PIO_MACHINES) : null;
  }

  read(offset) {
    const [{ registers }, channel] = [this, this.#channelAt(offset)];
    if (channel) return this.#readChannel(channel, ALIASES[(offset % CHANNEL_BYTES) / 4]);
    const debugged = this.#channelAt(offset - DEBUG);
    if (debugged) return offset % CHANNEL_BYTES === DBG_TCR ? debugged.count : 0;
    switch (offset) {
      case INTS0:
        return (registers[INTR] & registers[INTE0]) | registers[INTF0];
      case INTS1:
        return (registers[INTR] & registers[INTE1]) | registers[INTF1];
      case N_CHANNELS:
        return CHANNELS;
      case MULTI_CHAN_TRIGGER:
      case FIFO_LEVELS:
      case CHAN_ABORT: // it is over at once, and the SDK waits for it to read so
        return 0;
      default:
        return super.read(offset);
    }
  }

  write(offset, value, bits) {
    const channel = this.#channelAt(offset);
    const chosen = () => this.#channels.filter(({ index }) => field(value, index, 1));
    if (channel) {
      this.#writeChannel(channel, (offset % CHANNEL_BYTES) / 4, value);
    } else if (offset === INTR || offset === INTS0 || offset === INTS1) {
      this.registers[INTR] &= ~bits;
    } else if (offset === MULTI_CHAN_TRIGGER) {
      for (const each of chosen()) this.#start(each);
    } else if (offset === CHAN_ABORT) {
      for (const each of chosen()) Object.assign(each, { left: 0, owed: 0 }).pause();
    } else if (!this.#channelAt(offset - DEBUG) && (offset !== SNIFF_CTRL || value)) {
      super.write(offset, value);
    }
    if (TIMERS.includes(offset)) {
      for (const each of this.#pacedBy(FIRST_TIMER + TIMERS.indexOf(offset))) this.#retime(each);
    }
    this.#signal();
  }

  #channelAt(offset) {
    return this.#channels[Math.floor(offset / CHANNEL_BYTES)];
  }

  #pacedBy(treq) {
    return this.#channels.filter((channel) => channel.isActive && channel.treq === treq);
  }

  #readChannel(channel, name) {
    if (name !== "control") return name === "count" ? channel.left : channel[name];
    this.#polled = channel;
    const { index, isActive, treq, movedAtNs } = channel;
    if (isActive && treq in DREQ_NAMES && this.#chip.nowNs - movedAtNs >= LEAST_STALL_NS) {
      const what = `DMA channel ${index}, for which DREQ_${DREQ_NAMES[treq]} never comes`;
      this.#chip.polledWhileIdle(what, movedAtNs);
    }
    return channel.control | (channel.left ? BUSY : 0);
  }

  #writeChannel(channel, alias, value) {
    const name = ALIASES[alias];
    channel[name] = name === "control" ? value & (BUSY - 1) : value;
    if (name === "control") this.#retime(channel);
    if (alias % 4 !== 3) return;
    if (value) this.#start(channel);
    else if (channel.control & IRQ_QUIET) this.registers[INTR] |= 1 << channel.index;
  }

  #start(channel) {
    if (channel.left || !(channel.control & EN)) return;
    Object.assign(channel, { left: channel.count, movedAtNs: this.#chip.nowNs });
    this.#schedule(channel);
  }

  #retime(channel) {
    channel.pause();
    this.#schedule(channel);
  }

  #schedule(channel) {
    if (channel.due || !channel.isActive || !this.#isAskedFor(channel)) return;
    const [{ clock, cycleNs }, timer] = [this.#chip, TIMERS[channel.treq - FIRST_TIMER]];
    let dueNs;
    if (timer) {
      // A timer runs freely, and asks for so many transfers in so many cycles.
      const [transfers, cycles] = [16, 0].map((at) => field(this.registers[timer], at, 16));
      if (!transfers || !cycles) return;
      const periodNs = Math.max(1, cycles / transfers) * cycleNs;
      dueNs = (Math.floor((clock.nanos + ROUNDING_NS) / periodNs) + 1) * periodNs;
    } else {
      dueNs = this.#takenUntilNs = Math.max(clock.nanos, this.#takenUntilNs) + cycleNs;
    }
    channel.due = true;
    channel.alarm.schedule(dueNs - clock.nanos);
  }

  #isAskedFor({ treq, owed }) {
    return (treq >= FIRST_TIMER && treq <= UNPACED) || owed || this.#wanted[treq];
  }

  #transfer(channel) {
    channel.due = false;
    if (!this.#isAskedFor(channel)) return;
    const { from, to, bytes, control, index } = channel;
    channel.owed = Math.max(0, channel.owed - 1);
    channel.movedAtNs = this.#chip.nowNs;
    channel.due = true; // the access may raise its DREQ again
    this.#move(index, from, to, bytes, control & BSWAP);
    channel.due = false;
    if (!channel.left) return; // it has aborted itself
    channel.advance();
    if (channel.left) return this.#schedule(channel);
    if (!(control & IRQ_QUIET)) this.registers[INTR] |= 1 << index;
    this.#signal();
    const next = this.#channels[field(control, CHAIN_TO, 4)];
    if (next && next !== channel) this.#start(next);
  }

  #move(index, from, to, bytes, swapping) {
    const { board, flashIsMapped, mcu } = this.#chip;
    const farthest = Math.max(from, to);
    if (farthest >= SIO_START) {
      throw new Crash(`crashed on DMA to or from ${hex(farthest)}, which only a core can reach`);
    }
    if (isFlash(from) && !flashIsMapped)
      throw new Crash(`crashed on DMA from ${hex(from)} while the flash was taking commands`);
    if ((from | to) % bytes) board.warn(MISUSE, `DMA channel ${index} had an unaligned address`);
    let value = mcu[READS[bytes]](from - (from % bytes));
    if (swapping) value = swapped(value, bytes);
    if (!isWritable(to)) {
      board.warn(MISUSE, `DMA channel ${index} wrote to the ROM or the flash, which does nothing`);
    } else {
      mcu[WRITES[bytes]](to - (to % bytes), value);
    }
  }

  #signal() {
    this.#chip.interrupt(FIRST_IRQ, this.read(INTS0));
    this.#chip.interrupt(FIRST_IRQ + 1, this.read(INTS1));
  }
}

function swapped(value, bytes) {
  let result = 0;
  for (let at = 0; at < bytes; at++) result = (result << 8) | field(value, 8 * at, 8);
  return result >>> 0;
}
