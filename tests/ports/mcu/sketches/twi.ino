// A register read with no library, printing TWSR after each step, and then the bytes read.
void step(uint8_t control) {
  TWCR = _BV(TWINT) | _BV(TWEN) | control;
  while (!(TWCR & _BV(TWINT))) {}
  Serial.println(TWSR, HEX);
  while (TWSR == 0x00 || TWSR == 0x38) {}
}

void send(uint8_t byte) {
  TWDR = byte;
  step(0);
}

void setup() {
  Serial.begin(2000000);
  TWBR = 72;
  step(_BV(TWSTA));
  send(0x50);
  send(0x00);
  step(_BV(TWSTA));
  send(0x51);
  step(_BV(TWEA));
  step(0);
  Serial.println(TWDR, HEX);
  TWCR = _BV(TWINT) | _BV(TWEN) | _BV(TWSTO);
  while (TWCR & _BV(TWSTO)) {}
  Serial.println(TWCR & _BV(TWINT) ? "TWINT" : "idle");
}

void loop() {}
