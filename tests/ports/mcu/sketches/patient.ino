// One write that may never end, and then nothing. A key says how it waits.
#include <SPI.h>
#include <Wire.h>

void setup() {
  Serial.begin(2000000);
  while (!Serial.available()) {}
  char key = Serial.read();
  Wire.begin();
  if (key == 'o') SPI.transfer(0);
  if (key == 'i') noInterrupts();
  if (key == 'p' || key == 'P') {
    for (uint8_t start = _BV(TWSTA);; start = 0) {
      TWDR = 0x66 << 1;
      TWCR = _BV(TWINT) | _BV(TWEN) | start;
      while (!(TWCR & _BV(TWINT))) delay(key == 'p' ? 1 : 50);
    }
  }
  Wire.setWireTimeout(key == 's' ? 1000 : 1000000, false);
  Wire.beginTransmission(0x66);
  Wire.endTransmission();
}

void loop() {}
