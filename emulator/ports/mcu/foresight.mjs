// Firmware reads each SPI byte before it sends the next, which would make each a round trip to the
// rig. But what a shift register will send is in it already, so the rig can tell that ahead. It
// then gets those bytes together, each with its time, and checks that it was right.

export class Foresight {
  #rig;
  #coming = {}; // by bus, in hex
  #atChange = -1;
  #untilNs = 0;
  #unsent = null;

  /** What to ask along with bytes that were not foreseen. */
  queries = ["foresee"];

  constructor(rig) {
    this.#rig = rig;
  }

  /** Shift a Buffer and give the one that comes back, or else do nothing and give null. */
  shift(bus, data, mode, speedHz, atNs) {
    const rig = this.#rig;
    // The rig may have been stepped past `atNs`, but never past the present.
    if (this.#atChange !== rig.changes || rig.nowNs() >= this.#untilNs) return null;
    const [sent, coming] = [data.toString("hex"), this.#coming[bus] ?? ""];
    if (coming.length < sent.length) return null;
    const received = coming.slice(0, sent.length);
    this.#coming[bus] = coming.slice(sent.length);
    if (!this.#unsent) rig.defer(() => this.#send());
    (this.#unsent ??= []).push([atNs, bus, sent, received, mode, speedHz]);
    return Buffer.from(received, "hex");
  }

  /** Take the answer to those queries, which were made as of `atNs`. */
  learn([foreseen], atNs) {
    if (foreseen === null) this.queries = [];
    if (!foreseen) return;
    [this.#coming, this.#untilNs] = [foreseen.buses, atNs + foreseen.for_ns];
    this.#atChange = this.#rig.changes;
  }

  #send() {
    const [rig, unsent] = [this.#rig, this.#unsent];
    this.#unsent = null;
    for (const row of unsent) row[0] = rig.stepTo(row[0]);
    rig.tell(`foreseen ${JSON.stringify(unsent)}`, 0);
  }
}
