// For a rig with pmic.vin_v switched by D4, pmic.reset on D2 and pmic.vcom_v on A0.
volatile unsigned long roseAt;

void setup() {
  Serial.begin(2000000);
  pinMode(7, INPUT_PULLUP);
  Serial.println(digitalRead(6));
  Serial.println(digitalRead(7));
  Serial.println(digitalRead(SDA));
  Serial.println(analogRead(A0));
  Serial.println(digitalRead(2));
  pinMode(4, OUTPUT);
  delay(1);
  Serial.println(digitalRead(2));
  attachInterrupt(digitalPinToInterrupt(2), [] { roseAt = micros(); }, RISING);
  unsigned long poweredAt = micros();
  pinMode(4, INPUT);
  while (!roseAt) {}
  Serial.println(roseAt - poweredAt);
}

void loop() {}
