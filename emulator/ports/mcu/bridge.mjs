// What every MCU's bridge does, whatever its CPU: it runs the firmware a slice at a time, and
// between slices passes on its serial port and brings the rig up to date.
//
// Node's arguments are the descriptors of a pipe to bridge.py and one back. Its standard input has
// the job as JSON. A failure of the bridge itself is one line on standard error.

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

import { Board } from "./board.mjs";
import { BridgeError, Rig, writeAll } from "./rig.mjs";

const [STDIN, STDOUT] = [0, 1];
const SLICE_NS = 10_000_000;
const MOST_TYPED_AHEAD = 4096; // bytes; more than a UART takes in a slice

/** The firmware cannot go on. The message completes "the firmware ...". */
export class Crash extends Error {}

/** It has itself said that it failed. */
export class Exit extends Crash {}

export function notEmulated(what) {
  return new Crash(`used ${what}, which is not emulated`);
}

export function hex(number) {
  return `0x${(number >>> 0).toString(16)}`;
}

/** The path of an npm package's entry. `wanted` is how to ask npm for it. */
export function findPackage(name, wanted = name) {
  const require = createRequire(join(process.cwd(), "index.js"));
  const npm = (...words) =>
    require("node:child_process").execFileSync("npm", words, { stdio: "pipe" });
  const places = [
    () => name, // node_modules here or above, or NODE_PATH
    () => join(npm("root", "-g").toString().trim(), name),
  ];
  for (const place of places) {
    try {
      return require.resolve(place());
    } catch {
      continue;
    }
  }
  throw new BridgeError(`${name} is not installed; run: npm install ${wanted}`);
}

export const loadPackage = createRequire(import.meta.url);

/** The other end of the firmware's serial port: chiprig's standard input and output. */
class Terminal {
  typed = [];
  printed = [];

  flush() {
    try {
      writeAll(STDOUT, Buffer.from(this.printed.splice(0)));
    } catch (error) {
      if (error.code !== "EPIPE") throw error; // a UART goes on when nobody is listening
    }
  }
}

/**
 * Run the job on the MCU that `build(job, board, terminal)` makes. That has `nowNs`, `pc`,
 * `runUntil(ns)`, which may throw a Crash, and `stall`: null, or `what` it waits on in vain and
 * `sinceNs` when. If the firmware was seen to wait, `seenAtNs` is when it last was. Otherwise the
 * only sign is its silence. With `givenUp`, it has gone on and left the peripheral as it was.
 */
export function runBridge(name, build) {
  try {
    run(name, build, JSON.parse(readFileSync(STDIN, "utf8")));
  } catch (error) {
    console.error(error instanceof BridgeError ? error.message : `the simulator failed: ${error}`);
    process.exitCode = 1;
  }
}

function run(name, build, job) {
  let mcu;
  // The last instruction may end a few cycles late.
  const nowNs = () => Math.min(Math.floor(mcu?.nowNs ?? 0), job.for_ns);
  const rig = new Rig(...process.argv.slice(2).map(Number), nowNs);
  const board = new Board(rig, name);
  const terminal = new Terminal();
  mcu = build(job, board, terminal);

  // Its answer is not needed until the next slice is over, so it mostly costs no round trip.
  const endSlice = () =>
    rig.post(`bridge slice ${nowNs()} ${Math.max(0, MOST_TYPED_AHEAD - terminal.typed.length)}`);
  let crash = null;
  let activeAtNs = 0; // the end of the last slice in which it printed, or acted on the rig
  try {
    terminal.typed.push(...endSlice()()[0]);
    let answers = () => [[]];
    while (nowNs() < job.for_ns) {
      const { actions } = board;
      mcu.runUntil(Math.min(nowNs() + SLICE_NS, job.for_ns));
      if (terminal.printed.length || board.actions > actions) activeAtNs = nowNs();
      terminal.flush();
      terminal.typed.push(...answers()[0]);
      answers = endSlice();
    }
  } catch (error) {
    terminal.flush();
    if (!(error instanceof Crash)) throw error;
    crash = { what: error.message, exited: error instanceof Exit, time_ns: nowNs(), pc: mcu.pc };
  }
  const { what, sinceNs, seenAtNs, givenUp } = mcu.stall ?? {};
  const waitedNs = seenAtNs ? seenAtNs - sinceNs : nowNs() - Math.max(sinceNs, activeAtNs);
  const idleNs = givenUp ? null : waitedNs;
  const stall = what ? { what, since_ns: sinceNs, idle_ns: idleNs, pc: mcu.pc } : null;
  const unstopped = Object.entries(board.openSinceNs).map(([bus, atNs]) => [bus, nowNs() - atNs]);
  const { touched, warnings } = board;
  rig.query(`bridge end ${JSON.stringify({ crash, stall, unstopped, touched, warnings })}`);
}
