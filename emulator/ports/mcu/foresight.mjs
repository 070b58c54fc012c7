// Firmware reads each SPI byte before it sends the next, which would make each a round trip to the
// rig. But what a shift register will send is in it already, so the rig can tell that ahead. It
// then gets those bytes together, each with its time, and checks that it was right.

export class Foresight {
  #rig;
  #coming = {}; // by bus
  #atAction = -1;
  #untilNs = 0;
  #unsent = null;

  /** What to ask along with a byte that was not foreseen. */
  queries = ["foresee"];

  constructor(rig) {
    this.#rig = rig;
  }

  /** Shift a byte and give the one that comes back, or else do nothing and give undefined. */
  shift(bus, byte, mode, speedHz, atNs) {
    const rig = this.#rig;
    // The rig may have been stepped past `atNs`, but never past the present.
    if (this.#atAction !== rig.actions || rig.nowNs() >= this.#untilNs) return undefined;
    const received = this.#coming[bus]?.shift();
    if (received === undefined) return undefined;
    if (!this.#unsent) rig.defer(() => this.#send());
    (this.#unsent ??= []).push([atNs, bus, byte, received, mode, speedHz]);
    this.#atAction = rig.actions;
    return received;
  }

  /** Take the answer to those queries, which were made as of `atNs`. */
  learn([foreseen], atNs) {
    if (foreseen === null) this.queries = [];
    if (!foreseen) return;
    [this.#coming, this.#untilNs] = [foreseen.buses, atNs + foreseen.for_ns];
    this.#atAction = this.#rig.actions;
  }

  #send() {
    const [rig, unsent] = [this.#rig, this.#unsent];
    this.#unsent = null;
    for (const row of unsent) row[0] = rig.stepTo(row[0]);
    rig.tell(`foreseen ${JSON.stringify(unsent)}`, 0);
  }
}
