// For an MCP23017 whose GPA0 is on D2. Says how many of ten edges in one write INT0 saw.

#include <Wire.h>

const uint8_t EXPANDER = 0x20, IODIRA = 0x00, IOCON = 0x0a, OLATA = 0x14, BANK_AND_SEQOP = 0xa0;
volatile uint8_t edges;

void write(uint8_t pointer, uint8_t value, uint8_t count = 1) {
  Wire.beginTransmission(EXPANDER);
  Wire.write(pointer);
  while (count--) Wire.write(value), value ^= 1;
  Wire.endTransmission();
}

void setup() {
  Serial.begin(2000000);
  Wire.begin();
  Wire.setClock(400000);
  write(IODIRA, 0xfe);
  write(OLATA, 0);
  write(IOCON, BANK_AND_SEQOP);  // from here on OLATA is at 0x0a, and the pointer stays
  attachInterrupt(digitalPinToInterrupt(2), [] { edges++; }, CHANGE);
  write(0x0a, 1, 10);
  Serial.println(edges);
}

void loop() {}
