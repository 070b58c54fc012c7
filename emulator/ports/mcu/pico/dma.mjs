// The pace of rp2040js's DMA. By itself it moves any amount in no time, has its timers' fractions
// upside down, and makes a transfer that was asked for even after the request has gone.

import { amend, field } from "./peripheral.mjs";

const [FIRST_TIMER, UNPACED] = [59, 63]; // in a channel's TREQ_SEL
const [TIMER0, CHAN_ABORT, MULTI_CHAN_TRIGGER] = [0x420, 0x444, 0x430];
const [PIO_DREQS, PIO_MACHINES] = [8, 4]; // of each block; the first sixteen are theirs
const BUSY = 1 << 24;
const [CHANNEL_BYTES, CONTROLS] = [0x40, [0x0c, 0x10, 0x20, 0x30]];
const LEAST_STALL_NS = 10_000_000; // longer than a byte takes
// The DREQs that only the firmware's own doing can raise.
const OF_BUSES = {
  ...{ 16: "SPI0_TX", 17: "SPI0_RX", 18: "SPI1_TX", 19: "SPI1_RX" },
  ...{ 32: "I2C0_TX", 33: "I2C0_RX", 34: "I2C1_TX", 35: "I2C1_RX" },
};

export class Dma {
  #chip;
  #dma;
  #owed = new Map(); // by channel: transfers that were asked for singly
  #movedAtNs = new Map(); // by channel
  #polled = null; // the last channel

  constructor(chip) {
    this.#chip = chip;
    this.#dma = chip.mcu.dma;
    for (const channel of this.#dma.channels) this.#pace(channel);
    amend(this.#dma, "readUint32", (read, offset) => {
      if (this.#isControl(offset)) this.#poll(Math.floor(offset / CHANNEL_BYTES));
      // An abort is over at once, and the SDK waits for it to read so.
      return offset === CHAN_ABORT || offset === MULTI_CHAN_TRIGGER ? 0 : read(offset);
    });
    this.#dma.isStatus = (offset) => this.#isControl(offset);
    this.#dma.reset = () => this.#reset();
    Object.defineProperty(this.#dma, "idle", { get: () => this.#idle });
  }

  /** Whether a channel has transfers left for one of these requests. */
  awaits(...dreqs) {
    return this.#dma.channels.some((channel) => channel.active && dreqs.includes(channel.treq));
  }

  /** Ask for transfers until further notice, or stop asking. */
  request(dreq, wanted) {
    if (wanted) this.#dma.setDREQ(dreq);
    else this.#dma.clearDREQ(dreq);
  }

  requestOne(dreq) {
    for (const channel of this.#dma.channels) {
      if (channel.treq !== dreq || !channel.active) continue;
      this.#owed.set(channel, (this.#owed.get(channel) ?? 0) + 1);
      channel.scheduleTransfer();
    }
  }

  get #idle() {
    const { active, treq } = this.#polled;
    const pio = this.#chip.mcu.pio[Math.floor(treq / PIO_DREQS)];
    return active ? pio?.idleMachine(treq % PIO_MACHINES) : null;
  }

  #reset() {
    const dma = this.#dma;
    for (const channel of dma.channels) {
      channel.abort();
      channel.reset();
      Object.assign(channel, { readAddr: 0, writeAddr: 0, transCount: 0, transCountReload: 0 });
    }
    this.#owed.clear();
    Object.assign(dma, { intRaw: 0, intEnable0: 0, intForce0: 0, intEnable1: 0, intForce1: 0 });
    Object.assign(dma, { timer0: 0, timer1: 0, timer2: 0, timer3: 0 });
    dma.checkInterrupts();
  }

  #isControl(offset) {
    const isOfAChannel = offset < this.#dma.channels.length * CHANNEL_BYTES;
    return isOfAChannel && CONTROLS.includes(offset % CHANNEL_BYTES);
  }

  #poll(index) {
    const channel = (this.#polled = this.#dma.channels[index]);
    if (!channel.active || !(channel.treq in OF_BUSES)) return;
    const sinceNs = this.#movedAtNs.get(channel);
    if (this.#chip.nowNs - sinceNs < LEAST_STALL_NS) return;
    const what = `DMA channel ${index}, for which DREQ_${OF_BUSES[channel.treq]} never comes`;
    this.#chip.polledWhileIdle(what, sinceNs);
  }

  #pace(channel) {
    channel.transferAlarm = this.#chip.clock.createAlarm(() => {
      if (!channel.active || this.#cyclesToWait(channel) === null) return;
      if (this.#owed.get(channel)) this.#owed.set(channel, this.#owed.get(channel) - 1);
      this.#movedAtNs.set(channel, this.#chip.nowNs);
      channel.transfer();
    });
    channel.scheduleTransfer = () => {
      const cycles = this.#cyclesToWait(channel);
      if (cycles !== null) channel.transferAlarm.schedule(cycles * this.#chip.cycleNs);
    };
    amend(channel, "start", (start) => {
      this.#movedAtNs.set(channel, this.#chip.nowNs);
      start();
      if (!channel.transCount) channel.ctrl &= ~BUSY;
    });
  }

  #cyclesToWait(channel) {
    const { treq } = channel;
    if (treq < FIRST_TIMER) return this.#dma.dreq[treq] || this.#owed.get(channel) ? 1 : null;
    if (treq === UNPACED) return 1;
    const timer = this.#dma.readUint32(TIMER0 + 4 * (treq - FIRST_TIMER));
    const [transfers, cycles] = [field(timer, 16, 16), field(timer, 0, 16)];
    return transfers && cycles ? Math.max(1, cycles / transfers) : null;
  }
}
