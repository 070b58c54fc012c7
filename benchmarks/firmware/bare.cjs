// Each emulator as its own demo runs it, with every byte ACKed and no rig. It takes a bridge's job.
// A Pico's bytes take their time on the wire, or its firmware would be spared its waits for them.

const job = JSON.parse(require("node:fs").readFileSync(0, "utf8"));
const words = (hex, Words) => new Words(Uint8Array.from(Buffer.from(hex, "hex")).buffer);
let written = 0;

function uno() {
  const avr = require("avr8js");
  const cpu = new avr.CPU(words(job.flash, Uint16Array), 2048);
  for (const port of "BCD") new avr.AVRIOPort(cpu, avr[`port${port}Config`]);
  for (const timer of "012") new avr.AVRTimer(cpu, avr[`timer${timer}Config`]);
  new avr.AVRUSART(cpu, avr.usart0Config, 16e6);
  new avr.AVRSPI(cpu, avr.spiConfig, 16e6);
  const twi = new avr.AVRTWI(cpu, avr.twiConfig, 16e6);
  twi.eventHandler.connectToSlave = () => twi.completeConnect(true);
  twi.eventHandler.writeByte = () => twi.completeWrite(++written);
  for (const last = job.for_ns / 62.5; cpu.cycles < last; cpu.tick()) avr.avrInstruction(cpu);
}

function pico() {
  const mcu = new (require("rp2040js").RP2040)();
  const { core, clock, i2c, spi } = mcu;
  mcu.logger = { debug() {}, info() {}, warn() {}, error() {} };
  mcu.loadBootrom(words(job.bootrom, Uint32Array));
  mcu.flash.set(Buffer.from(job.flash, "hex"));
  const taking = (ns, complete) => {
    const alarm = clock.createAlarm(complete);
    return job.instant ? complete : () => alarm.schedule(ns);
  };
  // As loop.c sets them: 100 kHz and 4 MHz.
  i2c[0].onConnect = taking(100_000, () => i2c[0].completeConnect(true));
  i2c[0].onWriteByte = taking(90_000, () => i2c[0].completeWrite(++written));
  i2c[0].onReadByte = taking(90_000, () => i2c[0].completeRead(0));
  spi[0].onTransmit = taking(2_000, () => spi[0].completeTransmit(0));
  core.PC = 0x10000000;
  while (clock.nanos < job.for_ns) {
    clock.tick(core.waiting ? clock.nanosToNextAlarm : core.executeInstruction() * 8);
  }
}

({ uno, pico })[process.argv[2]]();
console.log(written);
