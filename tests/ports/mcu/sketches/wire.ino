// Two writes through Wire, printing what each returns.
#include <Wire.h>

void setup() {
  Serial.begin(2000000);
  Wire.begin();
  Wire.setClock(400000);
  Wire.setWireTimeout(2000, true);
  for (uint8_t attempt = 0; attempt < 2; attempt++) {
    Wire.beginTransmission(0x66);
    Wire.write(0x03);
    Wire.write(0x40);
    Serial.println(Wire.endTransmission());
  }
}

void loop() {}
