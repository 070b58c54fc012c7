// Runs an Arduino Uno's firmware in avr8js, with its buses and pins on a rig.

import { findPackage, loadPackage, runBridge } from "../bridge.mjs";
import { connectAdc } from "./adc.mjs";
import { Core, refuseWhatIsNotEmulated } from "./core.mjs";
import { connectEeprom } from "./eeprom.mjs";
import { connectFuses } from "./fuses.mjs";
import { Pins } from "./pins.mjs";
import { connectSpi } from "./spi.mjs";
import { watchedCpu } from "./spin.mjs";
import { Timers } from "./timers.mjs";
import { Twi } from "./twi.mjs";
import { Uart } from "./uart.mjs";
import { connectWatchdog } from "./watchdog.mjs";

const CPU_HZ = 16_000_000;
const NS_PER_CYCLE = 1e9 / CPU_HZ;
const [SRAM_START, SRAM_BYTES] = [0x100, 2048];
const [POWER_ON, WATCHDOG] = [0x01, 0x08]; // in MCUSR

class Uno {
  #avr = loadPackage(findPackage("avr8js"));
  #Cpu = watchedCpu(this.#avr);
  #board;
  #terminal;
  #flash;
  #eeprom;
  #cpu = { cycles: 0 };
  #core;
  #pins;
  #uart;
  #twi;
  #spiStall;
  #bitten = false; // by the watchdog

  constructor(job, board, terminal) {
    [this.#board, this.#terminal] = [board, terminal];
    this.#flash = new Uint16Array(Uint8Array.from(Buffer.from(job.flash, "hex")).buffer);
    this.#eeprom = Buffer.from(job.eeprom, "hex");
    this.#boot();
  }

  get nowNs() {
    return this.#cpu.cycles * NS_PER_CYCLE;
  }

  get pc() {
    return 2 * this.#cpu.pc;
  }

  get stall() {
    const { what, sinceCycle, seenAtCycle, givenUp } = this.#spiStall() ?? this.#twi.stall ?? {};
    if (!what) return null;
    const seenAtNs = seenAtCycle && seenAtCycle * NS_PER_CYCLE;
    return { what, sinceNs: sinceCycle * NS_PER_CYCLE, seenAtNs, givenUp };
  }

  runUntil(untilNs) {
    this.#uart.listen();
    this.#core.runUntil(Math.ceil(untilNs / NS_PER_CYCLE), this.#twi.stuck?.loop);
    if (this.#bitten) this.#boot();
  }

  // A reset makes every peripheral anew, since avr8js's own resets only the CPU.
  #boot() {
    const [avr, board] = [this.#avr, this.#board];
    this.#pins?.release();
    const cpu = new this.#Cpu(this.#flash, SRAM_BYTES);
    cpu.cycles = this.#cpu.cycles;
    if (this.#bitten) cpu.data.set(this.#cpu.data.subarray(SRAM_START), SRAM_START);
    cpu.data[avr.watchdogConfig.MCUSR] = this.#bitten ? WATCHDOG : POWER_ON;
    this.#cpu = cpu;
    this.#bitten = false;

    this.#pins = new Pins(avr, cpu, board);
    this.#core = new Core(avr, cpu, board, new Timers(avr, cpu, board));
    this.#uart = new Uart(cpu, board, this.#terminal);
    this.#twi = new Twi(cpu, CPU_HZ, board, this.#pins, () => this.#core.pause());
    this.#spiStall = connectSpi(cpu, CPU_HZ, board, this.#pins);
    connectAdc(cpu, board, this.#pins);
    connectFuses(cpu);
    connectEeprom(cpu, CPU_HZ, this.#eeprom);
    connectWatchdog(cpu, CPU_HZ, () => {
      board.note("the watchdog reset the MCU");
      this.#bitten = true;
      this.#core.pause();
    });
    this.#pins.followEdges(NS_PER_CYCLE);
    refuseWhatIsNotEmulated(cpu, new avr.AVRClock(cpu, CPU_HZ));
  }
}

runBridge("uno", (...parts) => new Uno(...parts));
