// The Uno's SPI controller. While it is off, D11 to D13 are plain pins on the bus's wires. avr8js
// has one too, but it clears its flags at the wrong times and swaps modes 1 and 2.

import { MISUSE } from "../board.mjs";
import { afterWrite } from "./hooks.mjs";

const [SPCR, SPSR, SPDR] = [0x4c, 0x4d, 0x4e];
const [SPIE, SPE, DORD, MSTR] = [0x80, 0x40, 0x20, 0x10];
const [SPIF, WCOL, SPI2X] = [0x80, 0x40, 0x01];
const DIVIDERS = [4, 16, 64, 128];
const [MOSI, SCK] = ["d11", "d13"];

const INTERRUPT = {
  address: 0x22,
  flagRegister: SPSR,
  flagMask: SPIF,
  enableRegister: SPCR,
  enableMask: SPIE,
};

function reversed(byte) {
  let result = 0;
  for (let bit = 0; bit < 8; bit++) result = (result << 1) | ((byte >> bit) & 1);
  return result;
}

/** Returns a function that gives its stall, if it has one. */
export function connectSpi(cpu, cpuHz, board, pins) {
  const { data } = cpu;
  const clocked = board.busesOn([SCK], "sck");
  let shifting = false;
  let stall = null;
  let seen = 0; // flags that were read as set, which the next access to SPDR clears

  function clearSeen() {
    if (seen & SPIF) cpu.clearInterrupt(INTERRUPT);
    data[SPSR] &= ~seen;
    seen = 0;
  }

  // The rig gets a byte as it ends, so one that is deselected too soon misses its chip.
  function begin(byte) {
    const control = data[SPCR];
    const ordered = control & DORD ? reversed : (same) => same;
    const sent = Buffer.of(pins.isOutput(MOSI) ? ordered(byte) : 0);
    const buses = pins.isOutput(SCK) ? clocked : [];
    const [mode, divider] = [(control >> 2) & 3, DIVIDERS[control & 3] >> (data[SPSR] & SPI2X)];
    const beganNs = Math.floor((cpu.cycles * 1e9) / cpuHz);
    shifting = true;
    cpu.addClockEvent(() => {
      const replies = buses.map((bus) => board.shift(bus, sent, 8, mode, cpuHz / divider, beganNs));
      data[SPDR] = ordered(replies[buses.indexOf(board.answering(buses))]?.[0] ?? 0);
      shifting = false;
      cpu.setInterruptFlag(INTERRUPT);
    }, 8 * divider);
  }

  cpu.writeHooks[SPDR] = (byte) => {
    clearSeen();
    stall = null;
    if (shifting) {
      data[SPSR] |= WCOL;
      board.warn(MISUSE, "the SPI lost a byte, since SPDR was written during a transfer");
    } else if (data[SPCR] & SPE) {
      if (data[SPCR] & MSTR) begin(byte);
      else board.note("the SPI is a target, but nothing will clock it");
    } else {
      stall = { what: "the SPI, which SPI.begin has not enabled", sinceCycle: cpu.cycles };
    }
    return true; // to avr8js: the write has been dealt with
  };
  cpu.readHooks[SPDR] = () => {
    clearSeen();
    return data[SPDR];
  };
  cpu.writeHooks[SPSR] = (value, old) => {
    data[SPSR] = (old & ~SPI2X) | (value & SPI2X);
    return true;
  };
  cpu.readHooks[SPSR] = () => {
    seen = data[SPSR] & (SPIF | WCOL);
    if (stall) stall.seenAtCycle = cpu.cycles;
    return data[SPSR];
  };

  // D13 is also the board's LED, which is no clock while MOSI is unused.
  pins.share([MOSI, SCK], () => data[SPCR] & SPE || !pins.isOutput(MOSI));
  afterWrite(cpu, SPCR, (value) => {
    stall = null;
    cpu.updateInterruptEnable(INTERRUPT, value);
    pins.update([MOSI, SCK]);
  });
  return () => (stall?.seenAtCycle ? stall : null);
}
