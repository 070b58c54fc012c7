# Builds a sketch for the Uno with Debian's packages: gcc-avr, avr-libc and arduino-core-avr.
# The .hex or .elf that the Arduino IDE, arduino-cli or PlatformIO makes will do as well.

SKETCH ?= four_chips/four_chips.ino
BUILD ?= build
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr

NAME := $(basename $(notdir $(SKETCH)))
FOLDERS := $(addprefix $(ARDUINO)/,cores/arduino variants/standard \
	libraries/SPI/src libraries/Wire/src libraries/Wire/src/utility)
SOURCES := $(notdir $(wildcard $(FOLDERS:=/*.c) $(FOLDERS:=/*.cpp) $(FOLDERS:=/*.S)))
VPATH := $(FOLDERS)

# Debian's float.h leaves DECIMAL_DIG out in C++, and the core's String class needs it.
FLAGS := -mmcu=atmega328p -Os -ffunction-sections -fdata-sections $(FOLDERS:%=-I%) \
	-DF_CPU=16000000L -DARDUINO=10819 -DARDUINO_AVR_UNO -DARDUINO_ARCH_AVR \
	-DDECIMAL_DIG=__DECIMAL_DIG__
COMPILE_CPP := avr-g++ $(FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics

$(BUILD)/$(NAME).hex: $(BUILD)/$(NAME).elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/$(NAME).elf: $(SKETCH) $(BUILD)/core.a
	$(COMPILE_CPP) -include Arduino.h -x c++ $< -x none $(BUILD)/core.a -Wl,--gc-sections -o $@

$(BUILD)/core.a: $(SOURCES:%=$(BUILD)/%.o)
	avr-ar rcs $@ $^

$(BUILD)/%.cpp.o: %.cpp | $(BUILD)
	$(COMPILE_CPP) -c $< -o $@

$(BUILD)/%.o: % | $(BUILD)
	avr-gcc $(FLAGS) -w -c $< -o $@

$(BUILD):
	mkdir -p $@
