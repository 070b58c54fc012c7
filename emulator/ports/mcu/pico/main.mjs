// Runs a Raspberry Pi Pico's firmware in rp2040js, with its buses and pins on a rig.

import { readFileSync } from "node:fs";
import { join } from "node:path";

import { findPackage, loadPackage, notEmulated, runBridge } from "../bridge.mjs";
import { BridgeError } from "../rig.mjs";
import { Chip, complain } from "./chip.mjs";
import { RAM_START, ROM_END } from "./memory.mjs";

const VERSION = "1.4.3"; // and no other, since we amend its insides
const [BOOT2_BYTES, BOOT2_AT] = [256, 0x20041f00];
const WATCHDOG_MAGIC = 0xb007c0d3; // in SCRATCH4: the next three say where to start

class Reboot extends Error {}

function loadRp2040js() {
  const wanted = `rp2040js@${VERSION}`;
  const entry = findPackage("rp2040js", wanted);
  const { version } = JSON.parse(readFileSync(join(entry, "../../../package.json"), "utf8"));
  if (version !== VERSION) {
    throw new BridgeError(`rp2040js is at version ${version}; run: npm install ${wanted}`);
  }
  return loadPackage(entry);
}

class Pico {
  #rp2040js = loadRp2040js();
  #job;
  #board;
  #terminal;
  #chip;

  constructor(job, board, terminal) {
    [this.#job, this.#board, this.#terminal] = [job, board, terminal];
    const { mcu } = this.#build(0);
    mcu.flash.set(Buffer.from(job.flash, "hex"));
    mcu.sram.set(Buffer.from(job.ram, "hex"));
    if (job.ram_entry === null) this.#startFromFlash();
    else this.#start(job.ram_entry, BOOT2_AT);
  }

  get nowNs() {
    return this.#chip.nowNs;
  }

  /** Of the instruction that is under way. */
  get pc() {
    return (this.#chip.mcu.core.PC & ~1) - 2;
  }

  get stall() {
    return this.#chip.stall;
  }

  runUntil(untilNs) {
    while (this.nowNs < untilNs) {
      try {
        this.#chip.runUntil(untilNs);
      } catch (error) {
        if (!(error instanceof Reboot)) throw error;
        this.#reboot();
      }
    }
  }

  #build(epochNs) {
    this.#chip = new Chip(this.#rp2040js, this.#board, this.#terminal, epochNs, () => {
      throw new Reboot();
    });
    new Uint8Array(this.#chip.mcu.bootrom.buffer).set(Buffer.from(this.#job.bootrom, "hex"));
    this.#chip.pins.update();
    return this.#chip;
  }

  /** The memories and the watchdog's scratch registers last through a reset. */
  #reboot() {
    const old = this.#chip;
    const [magic, check, stack, entry] = old.watchdog.scratchData.subarray(4);
    const directed = magic === WATCHDOG_MAGIC && check === (entry ^ -WATCHDOG_MAGIC) >>> 0;
    if (directed && entry < ROM_END) throw notEmulated("the USB bootloader");
    this.#board.sendDeferred();
    const { mcu, watchdog } = this.#build(Math.ceil(old.nowNs));
    mcu.flash.set(old.mcu.flash);
    mcu.sram.set(old.mcu.sram);
    watchdog.scratchData.set(old.watchdog.scratchData);
    watchdog.reason = old.watchdog.reason;
    if (directed) {
      watchdog.scratchData[4] = 0;
      this.#start(entry, stack);
    } else {
      this.#startFromFlash();
    }
  }

  /** As the boot ROM does, it runs the flash's first bytes from the top of RAM. */
  #startFromFlash() {
    const { sram, flash } = this.#chip.mcu;
    sram.set(flash.subarray(0, BOOT2_BYTES), BOOT2_AT - RAM_START);
    this.#start(BOOT2_AT, BOOT2_AT);
  }

  #start(entry, stack) {
    Object.assign(this.#chip.mcu.core, { PC: entry & ~1, SP: stack, LR: 0 });
  }
}

console.warn = (message) => complain("SIO", message);
runBridge("pico", (...parts) => new Pico(...parts));
