// The RP2040's address map, as far as the core and the DMA both go by it.

export const ROM_END = 0x4000;
export const [FLASH_START, FLASH_END] = [0x10000000, 0x14000000];
export const [RAM_START, RAM_END] = [0x20000000, 0x20042000];

export function isFlash(address) {
  return address >= FLASH_START && address < FLASH_END;
}

/** A write to the ROM or the flash does nothing. */
export function isWritable(address) {
  return address >>> 0 >= FLASH_END || (address >= ROM_END && address < FLASH_START);
}
