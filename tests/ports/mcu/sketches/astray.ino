// Goes wrong in the way that a key names.

#include <avr/power.h>

int recurse(volatile int depth) { return recurse(depth + 1) + depth; }

void setup() { Serial.begin(115200); }

void loop() {
  switch (Serial.read()) {
    case 'j': asm volatile("jmp 0x7000");
    case '0': asm volatile("jmp 0");
    case 'i': TIMSK2 = _BV(TOIE2); break;
    case 'r': Serial.print(recurse(0)); break;
    case 'a': abort();
    case 't': TWAR = 8 << 1; SPCR = _BV(SPE); SPDR = 0; break;
    case 'e': exit(0);
    case 's': asm volatile("spm"); break;
    case 'c': loop_until_bit_is_set(ACSR, ACO); break;
    case 'k': ICR1 = 799; break;
    case 'o': power_adc_disable(); analogRead(A0); break;
    case 'p': clock_prescale_set(clock_div_2);
  }
}
