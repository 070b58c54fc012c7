// The terminal, which a UART and USB serial share. Both may print, and USB has the input once it is
// turned on.

import { notEmulated } from "../bridge.mjs";
import { amend } from "./peripheral.mjs";

const [MAIN_CTRL, HOST_MODE] = [0x40, 0b11];

export class Serial {
  #board;
  #terminal;
  #cdc;
  #connected = false;
  #printers = new Set();

  usbHasInput = false;
  prints = 0;

  constructor(rp2040js, { mcu, board }, terminal) {
    this.#board = board;
    this.#terminal = terminal;
    this.typed = terminal.typed;
    amend(mcu.usbCtrl, "writeUint32", (write, offset, value) => {
      if (offset === MAIN_CTRL && (value & HOST_MODE) === HOST_MODE)
        throw notEmulated("a USB host");
      write(offset, value);
    });
    if (!board.hookup.usb) return;
    this.#cdc = new rp2040js.USBCDC(mcu.usbCtrl);
    this.#cdc.onSerialData = (bytes) => this.print("USB", bytes);
    this.#cdc.onDeviceConnected = () => {
      this.#connected = this.usbHasInput = this.#cdc.outEndpoint >= 0;
      if (!this.#connected) throw notEmulated("a USB device other than a serial port");
      this.listen();
    };
    amend(mcu.usbCtrl, "onUSBEnabled", (enumerate) => {
      this.usbHasInput = true;
      enumerate();
    });
  }

  print(port, bytes) {
    this.prints++;
    this.#terminal.printed.push(...bytes);
    if (this.#printers.add(port).size > 1) {
      this.#board.note(
        "a UART and USB both wrote to standard output; " +
          "to see one, give [adapters.pico] uart = false or usb = false",
      );
    }
  }

  /** Pass on to USB what has been typed, as far as it has room. */
  listen() {
    while (this.#connected && this.typed.length && !this.#cdc.txFIFO.full) {
      this.#cdc.sendSerialByte(this.typed.shift());
    }
  }
}
