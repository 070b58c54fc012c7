// Uses the ADC, the ports' lesser registers and the signature. A key says how.

#include <avr/boot.h>
#include <avr/sleep.h>

const uint8_t BANDGAP = _BV(REFS0) | 14, GROUND = _BV(REFS0) | 15;

void convert(uint8_t input) {
  ADMUX = input;
  ADCSRA |= _BV(ADSC);
  loop_until_bit_is_clear(ADCSRA, ADSC);
}

void setup() {
  Serial.begin(2000000);
  while (!Serial.available()) {}
  switch (char key = Serial.read()) {
    case 'h':  // the high byte first
      for (uint8_t input : (uint8_t[]){BANDGAP, GROUND}) {
        convert(input);
        uint8_t high = ADCH, low = ADCL;
        Serial.println(word(high, low));
      }
      break;
    case 'l':
      convert(BANDGAP);
      ADMUX |= _BV(ADLAR), ADCL = 1;
      Serial.println(ADC);
      break;
    case 'a':
      ADCSRA |= _BV(ADSC), ADCSRA &= ~_BV(ADEN);
      delay(1);
      Serial.println(ADCSRA & (_BV(ADSC) | _BV(ADIF)));
      break;
    case 'o':
      ADCSRA = 0;
      Serial.println(analogRead(A0));
      break;
    case 'i':
    case 'I':
      ADMUX = BANDGAP, PRR = key == 'I' ? _BV(PRADC) : 0;
      sleep_mode();  // idle, until timer 0 overflows
      Serial.println(ADC);
      break;
    case 'd':
      pinMode(7, INPUT_PULLUP);
      Serial.println(digitalRead(7));
      DIDR1 = _BV(AIN1D);
      Serial.println(digitalRead(7));
      DIDR1 = 0, MCUCR = _BV(PUD);
      Serial.println(digitalRead(7));
      break;
    case 's':
      for (uint8_t place : (uint8_t[]){0, 2, 4}) Serial.println(boot_signature_byte_get(place));
      Serial.println(boot_lock_fuse_bits_get(GET_HIGH_FUSE_BITS));
      Serial.println(boot_spm_busy());
      break;
    case 'x':
      exit(-1);
  }
}

void loop() {}
