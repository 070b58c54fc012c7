// Says how many cycles lay between two falling edges on D8. With an i, an interrupt takes them.

volatile uint16_t captured[2];
volatile uint8_t count;

ISR(TIMER1_CAPT_vect) { captured[count++] = ICR1; }

void setup() {
  Serial.begin(2000000);
  TCCR1A = 0;
  TCCR1B = _BV(CS10);
  while (!Serial.available()) {}
  if (Serial.read() == 'i') TIMSK1 = _BV(ICIE1);
  while (count < 2) {
    if (TIMSK1 || !(TIFR1 & _BV(ICF1))) continue;
    delayMicroseconds(300);  // the count was taken at the edge, and not now
    captured[count++] = ICR1;
    TIFR1 = _BV(ICF1);
  }
  Serial.println(captured[1] - captured[0]);
}

void loop() {}
