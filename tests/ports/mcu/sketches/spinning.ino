// Says at which cycle each of several loops ended: some that can be skipped, and some that cannot.

#include <Wire.h>
#include <avr/wdt.h>

volatile uint8_t matches;

ISR(TIMER2_COMPA_vect) { matches++; }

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
  while (TCNT1 > 500) {}
  mark();
  for (volatile uint16_t count = 0; count < 1000; count++) {}
  mark();
  wdt_enable(WDTO_15MS);
  TIMSK0 = TIMSK2 = TCCR0B = TCCR2B = 0;
  TCCR1B = _BV(CS12);
  TCNT1 = TIFR1 = 0;
  OCR1A = 1500;  // 24 ms
  TIFR1 = _BV(OCF1A);
  while (!(TIFR1 & _BV(OCF1A))) wdt_reset();
  wdt_disable();
  mark();
}

void loop() {}
