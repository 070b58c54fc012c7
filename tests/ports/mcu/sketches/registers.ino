// Takes a list of steps on its serial port, and then carries them out with interrupts off. A step is
// a letter and two numbers: w writes a register, r reads one, and d waits so many times 4 cycles.

#include <util/delay_basic.h>

struct {
  char kind;
  uint16_t first;
  uint8_t second;
} steps[40];

void setup() {
  Serial.begin(250000);
  auto *end = steps;
  for (; Serial.readBytes(&end->kind, 1) && end->kind != '.'; end++) {
    end->first = Serial.parseInt();
    end->second = Serial.parseInt();
  }
  noInterrupts();
  TIMSK0 = TCCR0B = TCCR1B = TCCR2B = TCCR0A = TCCR1A = TCCR2A = 0;  // as they are after a reset
  TCNT0 = TCNT1 = TCNT2 = 0;
  TIFR0 = TIFR1 = TIFR2 = 0xff;
  for (auto *step = steps; step < end; step++) {
    if (step->kind == 'w') _SFR_MEM8(step->first) = step->second;
    if (step->kind == 'r') step->second = _SFR_MEM8(step->first);
    if (step->kind == 'd') _delay_loop_2(step->first);
  }
  interrupts();
  for (auto *step = steps; step < end; step++) {
    if (step->kind == 'r') Serial.println(step->second);
  }
}

void loop() {}
