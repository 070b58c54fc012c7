// The simulator's end of chiprig's line protocol. Nothing here knows about a CPU: a bridge to any
// other simulator needs this much, and then a request for each thing that its buses and pins do.

import { readSync, writeSync } from "node:fs";

const MOST_QUEUED = 256; // requests; their replies must fit in the socket while we are writing

/** Its message is all that the user needs to be told. */
export class BridgeError extends Error {}

export class Rig {
  #fd;
  #steppedNs = 0;
  #queued = []; // each a request, with its reply once that has come
  #unanswered = [];
  #deferred = null;
  #buffer = Buffer.alloc(65536);
  #text = "";

  /** How many requests have been made that could have changed something. */
  actions = 0;

  /** `fd` is a blocking connection to a line port. `nowNs` gives the simulator's time. */
  constructor(fd, nowNs) {
    this.#fd = fd;
    this.nowNs = nowNs;
    // From here on only our steps move time: the cycle count already holds the time on the wire.
    this.query("clock hold external");
  }

  /** Make a request, as of now or earlier. Its reply is checked later, against any `foreseen`. */
  tell(request, atNs = this.nowNs(), foreseen = undefined) {
    this.actions++;
    this.#queue(request, atNs).foreseen = foreseen;
    if (this.#queued.length >= MOST_QUEUED) this.#send();
  }

  /**
   * Make a request, as of now or of an earlier instant, with any queries about what it leaves.
   * Returns a function that waits for ok, nack or fault, and for their answers.
   */
  ask(request, atNs = this.nowNs(), ...queries) {
    this.actions++;
    const [exchange, ...others] = [request, ...queries].map((each) => this.#queue(each, atNs));
    this.#send();
    return () => {
      if (exchange.reply === null) this.#collect();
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
      if (exchanges[0].reply === null) this.#collect();
      return exchanges.map(jsonOf);
    };
  }

  /** Have `send` called before the next request, so that bytes can be gathered until then. */
  defer(send) {
    this.sendDeferred();
    this.#deferred = send;
    this.actions++;
  }

  sendDeferred() {
    const send = this.#deferred;
    this.#deferred = null;
    send?.();
  }

  #queue(request, atNs) {
    this.sendDeferred();
    if (atNs > this.#steppedNs) {
      this.#queued.push(exchangeOf(`step ${atNs - this.#steppedNs}ns`));
      this.#steppedNs = atNs;
    }
    this.#queued.push(exchangeOf(request));
    return this.#queued.at(-1);
  }

  /** One batch at a time is on its way. */
  #send() {
    this.#collect();
    this.#unanswered = this.#queued.splice(0);
    writeAll(this.#fd, Buffer.from(this.#unanswered.map(({ request }) => `${request}\n`).join("")));
  }

  #collect() {
    for (const exchange of this.#unanswered.splice(0)) {
      exchange.reply = this.#readLine();
      if (exchange.reply.startsWith("error ")) {
        const why = exchange.reply.slice("error ".length);
        throw new BridgeError(`the rig refused "${exchange.request}": ${why}`);
      }
      if (exchange.foreseen && exchange.reply !== exchange.foreseen) {
        throw new BridgeError(`"${exchange.request}" did not get the reply that the rig foresaw`);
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

function exchangeOf(request) {
  return { request, reply: null, foreseen: undefined };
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
