// Counts its boots in EEPROM, and hangs with the backlight off until the watchdog bites.
#include <avr/eeprom.h>
#include <avr/wdt.h>

uint8_t EEMEM boots = 7;
uint8_t note __attribute__((section(".noinit")));

void setup() {
  Serial.begin(2000000);
  uint8_t count = eeprom_read_byte(&boots);
  eeprom_write_byte(&boots, count + 1);
  Serial.println(count);
  Serial.println(MCUSR);
  if (MCUSR & _BV(WDRF)) {
    Serial.println(note);
    return;
  }
  note = 42;
  pinMode(A0, OUTPUT);
  wdt_enable(WDTO_15MS);
}

void loop() {}
