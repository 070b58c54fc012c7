// What must hold however interrupts fall. A key names the case.

#include <avr/sleep.h>
#include <avr/wdt.h>

volatile uint16_t ticks;
volatile bool woken;

ISR(TIMER2_COMPA_vect) { ticks++; }
ISR(TIMER1_CAPT_vect, ISR_ALIASOF(TIMER2_COMPA_vect));

ISR(TIMER1_COMPA_vect, ISR_NAKED) {
  asm volatile("lds r2, %0 \n reti" ::"n"(_SFR_MEM_ADDR(TCNT1L)));
}

ISR(WDT_vect) {
  wdt_disable();
  woken = true;
}

// Its frame is nearly a page long, so its moves of the stack change SPH.
__attribute__((noinline)) void leaf() {
  volatile uint8_t frame[200];
  frame[0] = 0;
}

__attribute__((noinline)) uint8_t spoiltBytes() {
  volatile uint8_t kept[128];
  uint8_t spoilt = 0;
  for (auto &byte : kept) byte = 0xa5;
  for (int turn = 0; turn < 1000; turn++) leaf();
  for (auto &byte : kept) spoilt += byte != 0xa5;
  return spoilt;
}

void tickEvery(uint8_t cycles) {
  TCCR2A = _BV(WGM21);
  OCR2A = cycles - 1;
  TCNT2 = 0;
  TCCR2B = 1;
  TIMSK2 = _BV(OCIE2A);
}

// The cycles from the flag to the handler's read, of which the vector's jump and LDS take four.
void response() {
  TIMSK0 = TCCR1A = TCCR1B = 0;
  TCNT1 = 0;
  OCR1A = 99;
  TIFR1 = TIMSK1 = _BV(OCIE1A);
  sleep_enable();
  TCCR1B = 1;
  uint8_t count;
  asm volatile("sleep \n mov %0, r2" : "=r"(count)::"r2");
  TIMSK1 = 0;
  Serial.println(count - 100);
}

// As low-power libraries do.
void nap(uint8_t period) {
  unsigned long began = micros();
  woken = false;
  wdt_enable(period);
  WDTCSR |= _BV(WDIE);
  while (!woken) sleep_mode();
  Serial.println((micros() - began) / 1000);
}

void setup() {
  Serial.begin(2000000);
  while (!Serial.available()) {}
  switch (Serial.read()) {
    case 'f':
      tickEvery(101);
      Serial.println(spoiltBytes());
      break;
    case 's':
      tickEvery(2);
      asm volatile("nop \n nop \n nop \n nop");
      TIMSK2 = 0;
      Serial.println(ticks > 3);
      break;
    case 'r': response(); break;
    case 'w':
      nap(WDTO_60MS);
      nap(WDTO_15MS);
      break;
    case 'c':
      TIMSK1 = _BV(ICIE1);
      TCCR1A = 0;
      TCCR1B = _BV(WGM13) | _BV(WGM12) | 1;
      ICR1 = 15999;
      TCNT1 = 0;
      delayMicroseconds(5500);
      Serial.println(ticks);
      break;
    case 'p':
      TCCR1A = 0;
      TCCR1B = 7;
      TCNT1 = 0;
      delay(8);
      Serial.println(TCNT1);
  }
}

void loop() {}
