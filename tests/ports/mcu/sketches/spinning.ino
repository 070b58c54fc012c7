// Says at which cycle each of several loops ended: some that can be skipped, and some that cannot.

#include <Wire.h>
#include <avr/wdt.h>

volatile uint8_t matches;

ISR(TIMER2_COMPA_vect) { matches++; }

ISR(TIMER1_COMPA_vect) { matches++; }

void mark() { Serial.println(TCNT1); }

void setup() {
  Serial.begin(2000000);
  TCCR1A = 0;
  TCCR1B = _BV(CS10);
  TIMSK2 = _BV(OCIE2A);
  while (millis() < 3) {}
  mark();
  for (uint8_t until = matches + 3; matches != until;) {}
  mark();
  Wire.begin();
  Wire.requestFrom(0x28, 2);
  mark();
  for (volatile uint16_t count = 0; count < 1000; count++) {}
  mark();
  TIMSK0 = TIMSK2 = TCCR0B = TCCR2B = 0;
  TCCR1B = _BV(CS12);
  for (TCNT1 = 0; TCNT1 < 20;) {}
  mark();

  // The watchdog is fed for 10 ms, and then lasts another 10.
  wdt_enable(WDTO_15MS);
  OCR1A = 625;
  OCR1B = 1250;
  TIFR1 = _BV(OCF1A) | _BV(OCF1B);
  while (!(TIFR1 & _BV(OCF1A))) wdt_reset();
  while (!(TIFR1 & _BV(OCF1B))) {}
  wdt_disable();
  mark();

  // The same in a loop that reads only memory, after which it lasts for 14.7 ms.
  TCCR1B = _BV(CS12) | _BV(CS10);
  TCNT1 = 0;
  OCR1A = 190;
  OCR1B = 0xffff;
  TIFR1 = _BV(OCF1A);
  TIMSK1 = _BV(OCIE1A);
  wdt_enable(WDTO_15MS);
  // With this delay, a skip that passed over the WDRs would leave the loop before the next one.
  for (matches = 0; !matches; __builtin_avr_delay_cycles(5)) wdt_reset();
  while (TCNT1 < 190 + 230) {}
  wdt_disable();
  mark();
}

void loop() {}
