// A steady PWM changes nothing in a chip that only measures it (sim/metered.py). So its edges are
// counted here, and the rig hears of them now and then. That spares it a step for each.

const LONGEST_PERIOD_NS = 5_000_000;
const MOST_LATE_NS = 10_000_000; // since the last edge that the rig knows of
const FITS_UNTIL_STEADY = 3; // with the two spans before them, two periods from rise to rise

export class Wave {
  #path;
  #edgeNs = -Infinity; // the last
  #spanNs = Infinity; // up to that one
  #nextSpanNs = Infinity; // as it was a period ago
  #fits = 0; // spans in a row that were the same as a period before
  #held = null; // as a `wave` request has them

  /** The rig must have the edges that are held before its time gets here. */
  dueNs = Infinity;

  /** How the paths of its chip's signals begin. */
  prefix;

  constructor(path) {
    this.#path = path;
    this.prefix = path.slice(0, path.indexOf(".") + 1);
  }

  /** Note that the pin has turned over. True if the edge is held, and false if it must be sent. */
  holds(level, atNs) {
    const spanNs = atNs - this.#edgeNs;
    const periodNs = spanNs + this.#spanNs;
    const fits = spanNs === this.#nextSpanNs && spanNs > 0 && periodNs <= LONGEST_PERIOD_NS;
    this.#fits = fits ? this.#fits + 1 : 0;
    const isHeld = this.#fits > FITS_UNTIL_STEADY;
    if (isHeld && this.#held) {
      this.#held.count++;
    } else if (isHeld) {
      this.#held = { level: Number(level), atNs, count: 1, spanNs: this.#spanNs, periodNs };
      this.dueNs = this.#edgeNs + MOST_LATE_NS;
    }
    this.#nextSpanNs = this.#spanNs;
    this.#spanNs = spanNs;
    this.#edgeNs = atNs;
    return isHeld;
  }

  /** Something else has been done to the pin or its chip. */
  forget() {
    this.#edgeNs = -Infinity;
  }

  /** The request for the edges that are held, if any. */
  release() {
    const held = this.#held;
    [this.#held, this.dueNs] = [null, Infinity];
    return held && `wave ${JSON.stringify([this.#path, ...Object.values(held)])}`;
  }
}
