// Prints whether each of the datasheet's rules for a peripheral's flags holds. With a key, it is a
// driver that does not wait for them.

#include <SPI.h>
#include <avr/eeprom.h>

volatile uint8_t changes, lows;
ISR(PCINT0_vect) { changes++; }
ISR(INT1_vect) { if (++lows == 3) PORTD |= _BV(3); }

void check(const char *rule, bool holds) {
  Serial.print(holds ? "ok:" : "BROKEN:");
  Serial.println(rule);
  Serial.flush();
}

void spi() {
  SPI.transfer(0);
  check("reading-clears-SPIF", !(SPSR & _BV(SPIF)));
  SPDR = 0;
  delayMicroseconds(5);
  SPSR = 0;
  SPDR;
  check("only-after-SPSR", SPSR & _BV(SPIF));
  SPDR;
}

void uart() {
  UCSR0A = _BV(U2X0);
  check("UDRE-is-read-only", UCSR0A & _BV(UDRE0));
  UDR0 = ' ';
  check("UDR-is-a-buffer", UCSR0A & _BV(UDRE0));
}

void adc() {
  analogRead(A0);
  ADCSRA |= _BV(ADIF);
  check("one-clears-ADIF", !(ADCSRA & _BV(ADIF)));
}

void eeprom() {
  uint8_t *cell = 0;
  eeprom_write_byte(cell, 1);
  EECR &= ~_BV(EERIE);
  eeprom_write_byte(cell, 2);
  check("only-time-clears-EEPE", eeprom_read_byte(cell) == 2);
}

void edges() {
  DDRD |= _BV(2) | _BV(3);
  DDRB |= _BV(0);
  EICRA = 3;
  PORTD |= _BV(2);
  check("a-masked-edge-is-flagged", EIFR == _BV(INTF0));
  EIMSK = _BV(INT1);
  delayMicroseconds(20);
  check("a-level-interrupts-while-it-lasts", lows == 3);
  PCMSK0 = 1;
  PORTB |= 1;
  PCMSK0 = 3;
  check("a-change-waits-for-PCICR", changes == 0);
  PCICR = 1;
  delayMicroseconds(5);
  check("and-then-comes", changes == 1);
}

void hurry() {
  digitalWrite(SS, LOW);
  SPI.beginTransaction(SPISettings(125000, MSBFIRST, SPI_MODE0));
  for (int byte = 0; byte < 24; byte++) SPI.transfer(0);
  SPDR = 0;
  SPDR = 0;
  digitalWrite(SS, HIGH);
  for (char letter = 'a'; letter < 'e'; letter++) UDR0 = letter;
}

void setup() {
  Serial.begin(2000000);
  SPI.begin();
  delayMicroseconds(50);
  if (Serial.available()) return hurry();
  spi();
  uart();
  adc();
  eeprom();
  edges();
}

void loop() {}
