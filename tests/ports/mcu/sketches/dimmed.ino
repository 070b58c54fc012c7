// Sets PWM going, and then waits for Wire, which has no time-out.

#include <Wire.h>

void setup() {
  analogWrite(9, 64);
  Wire.begin();
  Wire.requestFrom(0x66, 1);
}

void loop() {}
