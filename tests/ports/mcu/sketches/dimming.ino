// Sets a PWM after a write that it tries again. With CARELESS high, it takes a failed read for
// a brighter room.

#include <Wire.h>

const uint8_t BD1606 = 0x66, PWM = 9, CARELESS = A0;

void setup() {
  Wire.begin();
  for (uint8_t tries = 0, failed = 1; failed; tries++) {
    if (tries == 3) abort();
    Wire.beginTransmission(BD1606);
    Wire.write(0);
    Wire.write(0x11);
    failed = Wire.endTransmission();
  }
  bool is_bright = digitalRead(CARELESS) && !Wire.requestFrom(BD1606, 1);
  analogWrite(PWM, is_bright ? 153 : 64);
}

void loop() {}
