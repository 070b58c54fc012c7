cmake_minimum_required(VERSION 3.17)
include($ENV{PICO_SDK_PATH}/pico_sdk_init.cmake)
project(probe C CXX ASM)
pico_sdk_init()

file(WRITE ${CMAKE_BINARY_DIR}/empty/libstdc++.a "!<arch>\n")
link_directories(${CMAKE_BINARY_DIR}/empty)

add_executable(probe main.c buses.c clocks.c dma.c pio.c pins.c rtc.c system.c usb.c waits.c)
target_link_libraries(probe
    pico_stdlib pico_multicore pico_rand pico_unique_id hardware_adc hardware_dma hardware_exception
    hardware_flash hardware_i2c hardware_interp hardware_pio hardware_pwm hardware_rtc hardware_spi hardware_vreg
    hardware_watchdog pico_fix_rp2040_usb_device_enumeration)
target_compile_definitions(probe PRIVATE PICO_RP2040_USB_DEVICE_ENUMERATION_FIX=1)

add_executable(in_ram in_ram.c)
target_link_libraries(in_ram pico_stdlib)
pico_set_binary_type(in_ram no_flash)
