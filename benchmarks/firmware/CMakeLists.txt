cmake_minimum_required(VERSION 3.17)
include($ENV{PICO_SDK_PATH}/pico_sdk_init.cmake)
project(loop C CXX ASM)
pico_sdk_init()

file(WRITE ${CMAKE_BINARY_DIR}/empty/libstdc++.a "!<arch>\n")
link_directories(${CMAKE_BINARY_DIR}/empty)

function(add_image name wait fade fast_pwm)
    add_executable(${name} loop.c)
    target_compile_definitions(${name} PRIVATE WAIT_UNTIL=${wait} FADE=${fade} FAST_PWM=${fast_pwm})
    target_link_libraries(${name} pico_stdlib hardware_i2c hardware_pwm hardware_spi)
endfunction()

add_image(busy_wait_until busy_wait_until 0 0)
add_image(sleep_until sleep_until 0 0)
add_image(fading sleep_until 1 0)
add_image(fast_pwm sleep_until 0 1)
