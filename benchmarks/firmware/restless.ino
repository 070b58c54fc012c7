// loop.ino, with a wait that reads the timer itself, as delay does. No turn of that can be skipped.

#define millis() (micros() / 1000)
#include "loop.ino"
