// Firmware reads each SPI byte before it sends the next, which would make each a round trip to the
// rig. But what a shift register will send is in it already, so the rig can tell that ahead.

export class Foresight {
  #rig;
  #possible = true;
  #coming = {}; // by bus, in hex
  #atAction = -1;
  #untilNs = 0;

  constructor(rig) {
    this.#rig = rig;
  }

  /** Make a request that shifts one byte, and give its reply. */
  shift(bus, request, atNs = this.#rig.nowNs()) {
    const rig = this.#rig;
    // The rig may have been stepped past `atNs`, but never past the present.
    const holds = this.#atAction === rig.actions && rig.nowNs() < this.#untilNs;
    const coming = holds && this.#coming[bus];
    if (coming) {
      const byte = coming.slice(0, 2);
      this.#coming[bus] = coming.slice(2);
      rig.tell(request, atNs, `ok ${byte}`);
      this.#atAction = rig.actions;
      return { status: "ok", words: [byte] };
    }
    if (!this.#possible) return rig.ask(request, atNs)();
    const reply = rig.ask(request, atNs, "foresee")();
    const [foreseen] = reply.answers;
    this.#possible = foreseen !== null;
    if (foreseen) {
      [this.#coming, this.#untilNs] = [foreseen.buses, atNs + foreseen.for_ns];
      this.#atAction = rig.actions;
    }
    return reply;
  }
}
