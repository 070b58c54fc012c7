// For each instruction, a digest of its results and flags, or its cycles. It ends asleep.

#include <avr/sleep.h>
#include <util/crc16.h>

const uint8_t VALUES[] = {0, 1, 2, 7, 8, 15, 16, 0x19, 0x5a, 0x7e, 0x7f, 0x80, 0x81, 0xa5, 0xf0, 0xff};
const uint8_t FLAGS[] = {0x00, 0x01, 0x02, 0x03, 0x7c, 0x7f};

void say(const __FlashStringHelper *text, uint16_t number) {
  sei();
  Serial.print(text);
  Serial.print('=');
  Serial.println(number);
  Serial.flush();
}

#define DIGEST(name, code)                                                       \
  {                                                                              \
    uint16_t digest = 0;                                                         \
    for (uint8_t left : VALUES)                                                  \
      for (uint8_t right : VALUES)                                               \
        for (uint8_t flags : FLAGS) {                                            \
          register uint8_t low asm("r20") = left, high asm("r21") = right;       \
          asm volatile("out 0x3f, %2\n" code "\n in %2, 0x3f\n clr r1"           \
                       : "+d"(low), "+d"(high), "+r"(flags)::"r0", "r24", "r25"); \
          digest = _crc16_update(_crc16_update(_crc16_update(digest, low), high), flags); \
        }                                                                        \
    say(F(name), digest);                                                        \
  }
#define OF_TWO(name) DIGEST(name, name " r20, r21")
#define OF_ONE(name) DIGEST(name, name " r20")
#define OF_A_CONSTANT(name) DIGEST(name, name " r20, 0x19\n in r21, 0x3f\n " name " r20, 0xff")
#define PRODUCT(name) DIGEST(name, name " r20, r21\n movw r20, r0")
#define OF_A_WORD(name) DIGEST(name, "movw r24, r20\n" name " r24, 25\n movw r20, r24")

#define CYCLES(name, code)                                                       \
  {                                                                              \
    uint8_t before, after;                                                       \
    asm volatile("cli\n ldi r30, 0x3e\n clr r31\n lds %0, 0x84\n" code "\n lds %1, 0x84\n clr r1" \
                 : "=&r"(before), "=&r"(after)::"r0", "r24", "r25", "r30", "r31"); \
    say(F(name " cycles"), uint8_t(after - before - 2));                         \
  }

void setup() {
  Serial.begin(1000000);
  OF_TWO("add") OF_TWO("adc") OF_TWO("sub") OF_TWO("sbc") OF_TWO("cp") OF_TWO("cpc")
  OF_TWO("and") OF_TWO("or") OF_TWO("eor")
  OF_ONE("neg") OF_ONE("com") OF_ONE("inc") OF_ONE("dec") OF_ONE("asr") OF_ONE("lsr") OF_ONE("ror")
  OF_A_CONSTANT("subi") OF_A_CONSTANT("sbci") OF_A_CONSTANT("cpi")
  PRODUCT("mul") PRODUCT("muls") PRODUCT("mulsu") PRODUCT("fmul") PRODUCT("fmuls") PRODUCT("fmulsu")
  OF_A_WORD("adiw") OF_A_WORD("sbiw")
  TCCR1A = 0, TCCR1B = _BV(CS10);
  CYCLES("cbi", "cbi 0x1e, 0") CYCLES("sbi", "sbi 0x1e, 0") CYCLES("sbis", "sbis 0x1e, 0\n lds r0, 0")
  CYCLES("ld", "ld r0, Z+\n ld r0, -Z\n ldd r0, Z+1") CYCLES("st", "st Z+, r0\n st -Z, r0")
  CYCLES("lpm", "lpm\n lpm r0, Z+") CYCLES("stack", "rcall .+0\n pop r0\n pop r0")
  CYCLES("sums", "add r24, r25\n subi r24, 1\n neg r24\n sbiw r24, 1\n fmulsu r16, r16")
  cli();
  sleep_enable();
  sleep_cpu();
}

void loop() {}
