// The simulator's end of chiprig's line protocol. Nothing here knows about the AVR: a bridge to any
// other simulator needs this much, and then a request for each thing that its buses and pins do.

import { readSync, writeSync } from "node:fs";

const MOST_QUEUED = 256; // requests; their replies must fit in the socket while we are writing

export class RigError extends Error {}

export class Rig {
  #fd;
  #nowNs;
  #steppedNs = 0;
  #queued = [];
  #buffer = Buffer.alloc(65536);
  #text = "";

  /** How many requests have been made that could have changed something. */
  actions = 0;

  /** `fd` is a blocking connection to a line port. `nowNs` gives the simulator's time. */
  constructor(fd, nowNs) {
    this.#fd = fd;
    this.#nowNs = nowNs;
    // From here on only our steps move time: the cycle count already holds the time on the wire.
    this.ask("clock external");
  }

  /** Make a request at the present instant. Its reply is checked later. */
  tell(request) {
    this.actions++;
    this.#catchUp();
    if (this.#queued.push(request) >= MOST_QUEUED) this.#flush();
  }

  /** Make a request at the present instant, and wait for its reply: ok, nack or fault. */
  ask(request) {
    this.actions++;
    const [status, ...words] = this.#exchange(request).split(" ");
    return { status, words };
  }

  get(path) {
    return JSON.parse(this.#exchange(`get ${path}`).slice("ok ".length));
  }

  /** Bring the rig up to the present instant. */
  sync() {
    this.#exchange("ping");
  }

  #exchange(request) {
    this.#catchUp();
    this.#queued.push(request);
    return this.#flush();
  }

  #catchUp() {
    const spanNs = this.#nowNs() - this.#steppedNs;
    if (spanNs > 0) {
      this.#queued.push(`step ${spanNs}ns`);
      this.#steppedNs += spanNs;
    }
  }

  /** Send all that is queued, and return the last reply. */
  #flush() {
    const requests = this.#queued.splice(0);
    writeAll(this.#fd, Buffer.from(requests.join("\n") + "\n"));
    let reply;
    for (const request of requests) {
      reply = this.#readLine();
      if (reply.startsWith("error ")) {
        throw new RigError(`the rig refused "${request}": ${reply.slice("error ".length)}`);
      }
    }
    return reply;
  }

  #readLine() {
    let end;
    while ((end = this.#text.indexOf("\n")) < 0) {
      const count = readSync(this.#fd, this.#buffer);
      if (!count) throw new RigError("the rig closed the connection");
      this.#text += this.#buffer.toString("utf8", 0, count);
    }
    const line = this.#text.slice(0, end);
    this.#text = this.#text.slice(end + 1);
    return line;
  }
}

export function writeAll(fd, bytes) {
  for (let sent = 0; sent < bytes.length; ) {
    try {
      sent += writeSync(fd, bytes, sent);
    } catch (error) {
      // A terminal or pipe that another program left non-blocking.
      if (error.code !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}
