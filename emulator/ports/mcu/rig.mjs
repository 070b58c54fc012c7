// The simulator's end of chiprig's line protocol. Nothing here knows about a CPU: a bridge to any
// other simulator needs this much, and then a request for each thing that its buses and pins do.

import { readSync, writeSync } from "node:fs";

import { Wave } from "./wave.mjs";

const MOST_QUEUED = 128; // requests; their replies must fit in the pipe while we are writing
const MOST_EDGES = 128; // in a request

/** Its message is all that the user needs to be told. */
export class BridgeError extends Error {}

export class Rig {
  #requestsFd;
  #repliesFd;
  #steppedNs = 0;
  #queued = []; // each a request, with its reply once that has come
  #edges = []; // which come after those
  #waves = new Map(); // by path
  #unanswered = [];
  #deferred = null;
  #deferrals = 0;
  #buffer = Buffer.alloc(65536);
  #text = "";

  /** How many requests have been made that could have changed something. */
  changes = 0;

  /** How many edges of steady waves there have been, which changed nothing. */
  steadyEdges = 0;

  /** Called at each request that could have changed something. It must make no request itself. */
  onChange = () => {};

  /** The descriptors block, and may be one socket to a line port. `nowNs` is the simulator's. */
  constructor(requestsFd, repliesFd, nowNs) {
    [this.#requestsFd, this.#repliesFd] = [requestsFd, repliesFd];
    this.nowNs = nowNs;
    // From here on only our steps move time: the cycle count already holds the time on the wire.
    this.query("clock hold external");
  }

  /** The same as `changes`, with those that are being gathered. */
  get actions() {
    return this.changes + this.#deferrals;
  }

  /** Make a request, as of now or of an earlier instant. Its reply is checked later. */
  tell(request, atNs = this.nowNs()) {
    this.#noteChange();
    this.#queue(request, atNs);
    if (this.#queued.length >= MOST_QUEUED) this.#send();
  }

  /** From now on, hold back the steady edges of any pin that the rig allows, and `mayHold` too. */
  holdWaves(mayHold) {
    const paths = this.query("meters")[0] ?? [];
    for (const path of paths.filter(mayHold)) this.#waves.set(path, new Wave(path));
  }

  /** Set some inputs, or a bus's wires with them. */
  set(values, onABus) {
    for (const wave of this.#waves.values()) {
      if (!Object.keys(values).some((path) => path.startsWith(wave.prefix))) continue;
      this.#release(wave);
      wave.forget();
    }
    if (onABus) this.tell(`set ${JSON.stringify(values)}`);
    else this.#addEdge(values, this.nowNs());
  }

  /** Turn a pin over, as of now or of a later instant before which nothing else will be done. */
  turn(path, level, atNs = this.nowNs()) {
    const wave = this.#waves.get(path);
    if (wave?.holds(level, atNs)) {
      this.steadyEdges++;
    } else {
      if (wave) this.#release(wave);
      this.#addEdge({ [path]: level ? "high" : "low" }, atNs);
    }
  }

  /**
   * Make a request, as of now or of an earlier instant, with any queries about what it leaves.
   * Returns a function that waits for ok, nack or fault, and for their answers.
   */
  ask(request, atNs = this.nowNs(), queries = []) {
    this.#noteChange();
    const [exchange, ...others] = [request, ...queries].map((each) => this.#queue(each, atNs));
    this.#send();
    return () => {
      this.#collect(others.at(-1) ?? exchange);
      const [status, ...words] = exchange.reply.split(" ");
      return { status, words, answers: others.map(jsonOf) };
    };
  }

  /** The JSON that each of some requests gives at the present instant. They change nothing. */
  query(...requests) {
    return this.post(...requests)();
  }

  /** The same, sent along with whatever is next. Returns a function that waits for the answers. */
  post(...requests) {
    for (const wave of this.#waves.values()) this.#release(wave);
    const exchanges = requests.map((request) => this.#queue(request, this.nowNs()));
    return () => {
      this.#collect(exchanges.at(-1));
      return exchanges.map(jsonOf);
    };
  }

  /** Have `send` called before the next request, so that bytes can be gathered until then. */
  defer(send) {
    this.sendDeferred();
    this.#deferred = send;
    this.#deferrals++;
  }

  sendDeferred() {
    for (let send; (send = this.#deferred);) {
      this.#deferred = null;
      send();
    }
  }

  /** How far the rig is behind an instant. The next request must take it there. */
  stepTo(atNs) {
    for (const wave of this.#waves.values()) if (atNs >= wave.dueNs) this.#release(wave);
    const stepNs = Math.max(0, atNs - this.#steppedNs);
    this.#steppedNs += stepNs;
    return stepNs;
  }

  /** Edges that follow each other go as one request. */
  #addEdge(values, atNs) {
    this.sendDeferred();
    this.#noteChange();
    const stepNs = this.stepTo(atNs);
    if (this.#edges.push([stepNs, values]) >= MOST_EDGES) this.#send();
  }

  #release(wave) {
    const request = wave.release();
    if (!request) return;
    this.#queueEdges();
    this.#queued.push({ request, reply: null });
  }

  #noteChange() {
    this.changes++;
    this.onChange();
  }

  #queue(request, atNs) {
    this.sendDeferred();
    this.#queueEdges();
    const stepNs = this.stepTo(atNs);
    if (stepNs) this.#queued.push({ request: `step ${stepNs}ns`, reply: null });
    this.#queued.push({ request, reply: null });
    return this.#queued.at(-1);
  }

  #queueEdges() {
    if (!this.#edges.length) return;
    this.#queued.push({ request: `edges ${JSON.stringify(this.#edges.splice(0))}`, reply: null });
  }

  #send() {
    this.#queueEdges();
    if (this.#unanswered.length > MOST_QUEUED) this.#collect(this.#unanswered.at(-MOST_QUEUED));
    const batch = this.#queued.splice(0);
    this.#unanswered.push(...batch);
    writeAll(this.#requestsFd, Buffer.from(batch.map(({ request }) => `${request}\n`).join("")));
  }

  /** Take the replies as far as that one's. */
  #collect(last) {
    if (this.#queued.includes(last)) this.#send();
    while (last.reply === null) {
      const exchange = this.#unanswered.shift();
      exchange.reply = this.#readLine();
      if (exchange.reply.startsWith("error ")) {
        const why = exchange.reply.slice("error ".length);
        throw new BridgeError(`the rig refused "${exchange.request.slice(0, 80)}": ${why}`);
      }
    }
  }

  #readLine() {
    let end;
    while ((end = this.#text.indexOf("\n")) < 0) {
      const count = readSync(this.#repliesFd, this.#buffer);
      if (!count) throw new BridgeError("the rig closed the connection");
      this.#text += this.#buffer.toString("utf8", 0, count);
    }
    const line = this.#text.slice(0, end);
    this.#text = this.#text.slice(end + 1);
    return line;
  }
}

function jsonOf({ reply }) {
  return JSON.parse(reply.slice("ok ".length));
}

export function writeAll(fd, bytes) {
  for (let sent = 0; sent < bytes.length;) {
    try {
      sent += writeSync(fd, bytes, sent);
    } catch (error) {
      // A terminal or pipe that another program left non-blocking.
      if (error.code !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}
