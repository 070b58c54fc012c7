// The simulator's end of chiprig's line protocol. Nothing here knows about a CPU: a bridge to any
// other simulator needs this much, and then a request for each thing that its buses and pins do.

import { readSync, writeSync } from "node:fs";

const MOST_QUEUED = 128; // requests; their replies must fit in the socket while we are writing
const MOST_EDGES = 512; // in a request
const MOST_QUEUED_MS = 1; // of real time, so that the rig works while the simulator does

/** Its message is all that the user needs to be told. */
export class BridgeError extends Error {}

export class Rig {
  #fd;
  #steppedNs = 0;
  #queued = []; // each a request, with its reply once that has come
  #edges = []; // which come after those: each some values, and the steps before they are set
  #edgeCount = 0;
  #toggled = null; // the path of the last of those, if that is of one pin
  #level = false; // and its level
  #isApart = false;
  #sendAtMs = 0;
  #unanswered = [];
  #deferred = null;
  #deferrals = 0;
  #buffer = Buffer.alloc(65536);
  #text = "";

  /** How many requests have been made that could have changed something. */
  changes = 0;

  /** How many of those only set a pin of one of the devices `apart`. */
  changesApart = 0;
  apart = [];

  /** Called at each request that could have changed something. It must make no request itself. */
  onChange = () => {};

  /** `fd` is a blocking connection to a line port. `nowNs` gives the simulator's time. */
  constructor(fd, nowNs) {
    this.#fd = fd;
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
    if (!this.#queued.length) this.#sendAtMs = performance.now() + MOST_QUEUED_MS;
    this.#queue(request, atNs);
    if (this.#queued.length >= MOST_QUEUED || performance.now() > this.#sendAtMs) this.#send();
  }

  /** Set some of the chips' inputs. Edges that follow each other go as one request. */
  set(values) {
    this.sendDeferred();
    this.#edges.push([values]);
    this.#toggled = null;
    this.#addEdge(this.nowNs());
  }

  /** The same for one pin. While it only goes up and down, nothing is sent but the times. */
  setLevel(path, level, atNs = this.nowNs()) {
    this.sendDeferred();
    if (path !== this.#toggled || level === this.#level) {
      this.#edges.push([{ [path]: level ? "high" : "low" }]);
      this.#isApart = this.apart.includes(path.split(".")[0]);
    }
    if (this.#isApart) this.changesApart++;
    this.#toggled = path;
    this.#level = level;
    this.#addEdge(atNs);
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

  /** The same, while the simulator runs on. Returns a function that waits for the answers. */
  post(...requests) {
    const exchanges = requests.map((request) => this.#queue(request, this.nowNs()));
    this.#send();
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
    const stepNs = Math.max(0, atNs - this.#steppedNs);
    this.#steppedNs += stepNs;
    return stepNs;
  }

  #addEdge(atNs) {
    this.#noteChange();
    this.#edges[this.#edges.length - 1].push(this.stepTo(atNs));
    if (++this.#edgeCount >= MOST_EDGES) this.#send();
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
    [this.#toggled, this.#edgeCount] = [null, 0];
    this.#queued.push({ request: `edges ${JSON.stringify(this.#edges.splice(0))}`, reply: null });
  }

  #send() {
    this.#queueEdges();
    if (this.#unanswered.length > MOST_QUEUED) this.#collect(this.#unanswered.at(-MOST_QUEUED));
    const batch = this.#queued.splice(0);
    this.#unanswered.push(...batch);
    writeAll(this.#fd, Buffer.from(batch.map(({ request }) => `${request}\n`).join("")));
  }

  /** Take the replies as far as that one's. */
  #collect(last) {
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
      const count = readSync(this.#fd, this.#buffer);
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
