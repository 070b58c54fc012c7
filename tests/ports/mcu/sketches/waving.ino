// Does things at random beside PWM on D9, from a typed seed. Given a capital, its PWM stays fast.

#include <SPI.h>
#include <Wire.h>

const uint8_t PWM = 9, POWER = 4, SELECT = 10, ENABLE = A2;

void setup() {
  Serial.begin(2000000);
  for (uint8_t pin : (uint8_t[]){POWER, SELECT, ENABLE}) digitalWrite(pin, HIGH), pinMode(pin, OUTPUT);
  SPI.begin();
  Wire.begin();
  while (!Serial.available()) {}
  char seed = Serial.read();
  randomSeed(seed);
  TCCR1B = _BV(CS10);
  analogWrite(PWM, 64);
  while (true) {
    delayMicroseconds(random(8000));
    switch (random(isupper(seed) ? 5 : 0, 10)) {
      case 0: TCCR1B = random(1, 5); break;  // the prescaler: 31 kHz down to 123 Hz
      case 1: digitalWrite(PWM, random(2)), delay(random(15)); break;
      case 2: pinMode(PWM, INPUT); break;
      case 3: digitalWrite(POWER, LOW), delay(random(3)), digitalWrite(POWER, HIGH); break;
      case 4: digitalWrite(ENABLE, LOW), delay(random(40)), digitalWrite(ENABLE, HIGH); break;
      case 5: Wire.beginTransmission(0x66), Wire.write(0), Wire.write(random(64)), Wire.endTransmission(); break;
      case 6:
        digitalWrite(SELECT, LOW);
        for (uint8_t count = 0; count < 49; count++) SPI.transfer(0);
        digitalWrite(SELECT, HIGH);
        break;
      case 7: Serial.println(analogRead(A0)); break;
      default: analogWrite(PWM, random(1, 255));
    }
  }
}

void loop() {}
