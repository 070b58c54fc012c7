// The board around an MCU: what the rig file has wired to its pins, and the buses on them. A level
// is true, false, PULLED_UP, or null for a pin that floats.

import { Foresight } from "./foresight.mjs";

export const PULLED_UP = "pulled up";

/** The rules in rules.py. */
export const [MISUSE, UNWIRED] = ["firmware.misuse", "firmware.unwired"];

/** A chip that stretches SCL for longer counts as holding its bus low. Linux gives up then too. */
export const LONGEST_STRETCH_NS = 1e9;

const WIRE = /^(i2c|spi):(.+)\.(\w+)$/;
const STRETCH = /^stretch=(\d+)$/;

// How old a level that was read from the rig may be.
const VOLTAGE_FRESH_NS = 100_000; // a voltage may cross a pin's threshold at any time
const MOST_FRESH_NS = 10_000_000; // on a server, other clients change things too

export class Board {
  #rig;
  #foresight;
  #wires = new Map(); // by a pin's name: its kind of bus, the buses, and which wire of them it is
  #driven = new Map();
  #sensed = new Map();
  #sensedAtAction = -1;
  #cut = new Set(); // SPI cannot report a fault: the rest of the frame is lost, and reads as zeros
  #selected = new Set();
  #notes = new Set();
  #unattendedActions = 0;

  /** For each I²C bus that has had no STOP since its START, when its last step was over. */
  openSinceNs = {};

  /** How many times each warning was given, by its message. */
  warnings = {};

  /** Whether the firmware has reached any chip. */
  touched = false;

  /** When the levels that were last sensed may next change, unless the firmware acts. */
  staleAtNs = 0;

  /** `name` is the MCU's table in [adapters]. */
  constructor(rig, name) {
    this.#rig = rig;
    this.#foresight = new Foresight(rig);
    [this.hookup] = rig.query(`adapter ${name}`);
    this.pins = this.hookup.pins;
    for (const [pin, { sensed }] of Object.entries(this.pins)) {
      const [, kind, bus, role] = WIRE.exec(sensed) ?? [];
      if (kind) this.#wires.set(pin, { kind, buses: [bus], role });
    }
    this.#shareSpiWires();
    const sensed = Object.values(this.pins).map((pin) => pin.sensed);
    rig.holdWaves((path) => sensed.filter((each) => each === path).length === 1);
  }

  /** How many times the firmware's own instructions have done something to the rig. */
  get actions() {
    return this.#rig.actions + this.#rig.steadyEdges - this.#unattendedActions;
  }

  /** Do what a peripheral would go on doing if the firmware hung, as PWM does. */
  unattended(act) {
    const before = this.actions;
    act();
    this.#unattendedActions += this.actions - before;
  }

  /** Tell the user something when the run ends, once. */
  note(text) {
    if (!this.#notes.has(text)) this.#rig.query(`bridge note ${text}`);
    this.#notes.add(text);
  }

  /** Raise a finding. The first is told at once, since the run may be stopped before its end. */
  warn(rule, message) {
    this.warnings[message] = (this.warnings[message] ?? 0) + 1;
    if (this.warnings[message] === 1) this.#rig.query(`bridge warn ${rule} ${message}`);
  }

  // ---- Pins

  /** The buses that have any of these pins as that wire, as in "sda". */
  busesOn(names, role) {
    const buses = [];
    for (const name of names) {
      const wire = this.#wires.get(name);
      if (wire?.role === role) buses.push(...wire.buses);
    }
    return buses;
  }

  /** Put levels on some pins, at one instant. */
  drive(levels) {
    const values = {};
    let [onABus, turned] = [false, false];
    for (const [name, given] of levels) {
      const drive = this.pins[name]?.drive;
      const level = given === PULLED_UP && !drive?.pulled_up ? true : given;
      const before = this.#driven.get(name) ?? null;
      if (!drive || level === before) continue;
      this.#driven.set(name, level);
      const wire = this.#wires.get(name);
      if (!wire) {
        const driven = level === PULLED_UP ? drive.pulled_up : level ? drive.high : drive.low;
        values[drive.path] = level === null ? drive.floating : driven;
        turned = typeof level === "boolean" && before === !level && this.isPlain(name);
        this.touched = true;
      } else if (Number(level ?? drive.floating) !== Number(before ?? drive.floating)) {
        const value = Number(level ?? drive.floating);
        for (const bus of wire.buses) values[`${wire.kind}:${bus}.${wire.role}`] = value;
        if (wire.role === "cs") this.#select(wire.buses[0], !value);
        this.touched = onABus = true;
      }
    }
    const paths = Object.keys(values);
    if (paths.length === 1 && turned) this.#rig.turn(paths[0], values[paths[0]] === "high");
    else if (paths.length) this.#rig.set(values, onABus);
  }

  /** Whether a pin does nothing but set a chip's input high and low. */
  isPlain(name) {
    return !this.#wires.has(name) && this.pins[name].drive?.high === "high";
  }

  /** Such a pin turns over an even number of times, each so long after `epochNs`. */
  toggle(name, timesNs, epochNs) {
    const [{ path }, level] = [this.pins[name].drive, this.#driven.get(name)];
    for (let at = 0; at < timesNs.length; at++) {
      this.#rig.turn(path, at % 2 ? level : !level, Math.floor(epochNs + timesNs[at]));
    }
  }

  /** The levels that the rig puts on some wired pins, by name. */
  sense(names) {
    const rig = this.#rig;
    const fresh = this.#sensedAtAction === rig.actions && rig.nowNs() < this.staleAtNs;
    if (!names.length || (fresh && names.every((name) => this.#sensed.has(name)))) {
      return this.#sensed;
    }
    const gets = names.map((name) => `get ${this.#pathToSense(name)}`);
    const [clock, dueNs, ...values] = rig.query("clock", "clock next", ...gets);
    let freshNs = Math.min(MOST_FRESH_NS, dueNs === null ? Infinity : dueNs - clock.now_ns);
    if (fresh) freshNs = Math.min(freshNs, this.staleAtNs - rig.nowNs());
    else this.#sensed.clear();
    names.forEach((name, index) => {
      const [{ threshold, drive, volts }, value] = [this.pins[name], values[index]];
      this.#sensed.set(name, threshold === null ? value === drive.high : value >= threshold);
      if (volts) freshNs = Math.min(freshNs, VOLTAGE_FRESH_NS);
    });
    this.#sensedAtAction = rig.actions;
    this.staleAtNs = rig.nowNs() + Math.max(freshNs, 1);
    return this.#sensed;
  }

  /** Whatever the MCU does may move a chip's pin. `lookSoon` is to have it sensed after that. */
  onChange(lookSoon) {
    this.#rig.onChange = lookSoon;
  }

  /** The same as `sense`, when the firmware itself looks. */
  read(names) {
    this.touched ||= names.some((name) => !this.#wires.has(name));
    return this.sense(names);
  }

  /** The voltage on a pin, or null if it is wired to none. */
  volts(name) {
    if (!this.pins[name]?.volts) return null;
    this.touched = true;
    return this.#rig.query(`get ${this.pins[name].sensed}`)[0];
  }

  // ---- A controller's whole bytes

  /**
   * Begin a step of a transaction, as in "write 3". Returns a function that waits for its outcome,
   * which a controller has no need of until the byte is over. On a bus of null, nothing answers.
   */
  i2c(bus, step) {
    if (bus === null) return () => ({ acked: false, fault: null, byte: 0xff, stretchNs: 0 });
    const reply = this.#rig.ask(`i2c ${bus} ${step}`);
    this.openSinceNs[bus] = this.#rig.nowNs();
    return () => {
      const { status, words } = reply();
      const stretchNs = Number(STRETCH.exec(words.at(-1))?.[1] ?? 0);
      if (status === "fault") delete this.openSinceNs[bus];
      else this.openSinceNs[bus] += stretchNs;
      const acked = status === "ok";
      this.touched ||= acked;
      return {
        acked,
        fault: status === "fault" ? words[0] : null,
        byte: acked && step.startsWith("read") ? Number(words[0]) : 0xff,
        stretchNs,
      };
    };
  }

  stop(bus) {
    if (bus !== null) this.#rig.tell(`i2c ${bus} stop`);
    delete this.openSinceNs[bus];
  }

  /** Shift the first `bits` of a Buffer, as of now or of an earlier instant. Returns as many. */
  shift(bus, data, bits, mode, speedHz, atNs) {
    if (this.#cut.has(bus)) return Buffer.alloc(data.length);
    this.touched = true;
    const foresight = bits % 8 ? null : this.#foresight;
    const foreseen = foresight?.shift(bus, data, mode, speedHz, atNs);
    if (foreseen) return foreseen;
    const hex = data.toString("hex");
    const request = `spi ${bus} shift ${hex} ${bits} mode=${mode} speed=${speedHz}`;
    const { status, words, answers } = this.#rig.ask(request, atNs, foresight?.queries)();
    foresight?.learn(answers, atNs);
    if (status === "ok") return Buffer.from(words[0], "hex");
    if (this.#selected.has(bus)) this.#cut.add(bus);
    return Buffer.alloc(data.length);
  }

  /** Of buses that share MISO, the one that has it. */
  answering(buses) {
    return buses.find((bus) => this.#selected.has(bus)) ?? buses[0];
  }

  defer(send) {
    this.#rig.defer(send);
  }

  sendDeferred() {
    this.#rig.sendDeferred();
  }

  #select(bus, selected) {
    this.#rig.sendDeferred(); // those bytes belong before this edge
    this.#cut.delete(bus);
    if (selected) this.#selected.add(bus);
    else this.#selected.delete(bus);
  }

  #pathToSense(name) {
    const wire = this.#wires.get(name);
    return wire?.role === "miso"
      ? `spi:${this.answering(wire.buses)}.miso`
      : this.pins[name].sensed;
  }

  /** As in Linux, "0.0" and "0.1" are chip selects of one controller, and share its other wires. */
  #shareSpiWires() {
    const names = [...this.#wires.keys()];
    const controller = (bus) => bus.split(".")[0];
    for (const bus of this.busesOn(names, "cs")) {
      for (const { kind, buses, role } of this.#wires.values()) {
        const shared = kind === "spi" && role !== "cs" && controller(buses[0]) === controller(bus);
        if (shared && !this.busesOn(names, role).includes(bus)) buses.push(bus);
      }
    }
  }
}
