// Sends noise through the chains, and prints a digest of each frame that comes back. Meanwhile PWM
// runs, and D4 cuts a chain's power in the middle of a frame.

#include <SPI.h>
#include <util/crc16.h>

const uint8_t POWER = 4, SELECTS[] = {10, 8}, OUTPUTS[] = {POWER, 10, 8};

void setup() {
  Serial.begin(2000000);
  for (uint8_t pin : OUTPUTS) digitalWrite(pin, HIGH), pinMode(pin, OUTPUT);
  SPI.begin();
  analogWrite(9, 64);
  uint16_t noise = 1;
  for (uint8_t frame = 0; frame < 12; frame++) {
    uint16_t digest = 0;
    digitalWrite(SELECTS[frame % 3 == 2], LOW);
    for (uint8_t count = 0; count < 70; count++) {
      if (frame == 3 && (count == 20 || count == 30)) digitalWrite(POWER, count == 30);
      digest = _crc16_update(digest, SPI.transfer(noise = _crc16_update(noise, 0)));
    }
    digitalWrite(SELECTS[frame % 3 == 2], HIGH);
    Serial.println(digest);
  }
}

void loop() {}
