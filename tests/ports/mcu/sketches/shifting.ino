// Loads one LT3745-1 with exactly 194 bits by hand, reads a byte back, then uses the SPI hardware.
#include <SPI.h>

void setup() {
  Serial.begin(2000000);
  digitalWrite(SS, HIGH);
  for (uint8_t pin = SS; pin <= SCK; pin++) pinMode(pin, pin == MISO ? INPUT : OUTPUT);
  digitalWrite(SS, LOW);
  for (uint8_t count = 0; count < 24; count++) {
    shiftOut(MOSI, SCK, MSBFIRST, count ? 0x00 : 0xd0);  // dot correction 0x34 on channel 15
  }
  digitalWrite(MOSI, HIGH);
  for (uint8_t edge = 0; edge < 4; edge++) digitalWrite(SCK, ~edge & 1);
  digitalWrite(SS, HIGH);

  digitalWrite(SS, LOW);
  Serial.println(shiftIn(MISO, SCK, MSBFIRST), HEX);
  SPI.begin();
  SPI.beginTransaction(SPISettings(8000000, LSBFIRST, SPI_MODE1));
  SPI.transfer(0x01);
}

void loop() {}
