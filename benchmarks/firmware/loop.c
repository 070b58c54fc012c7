// loop.ino, for the Pico.

#include "hardware/i2c.h"
#include "hardware/pwm.h"
#include "hardware/spi.h"
#include "pico/stdlib.h"

enum { BD1606 = 0x66, PWM = 15, LDI = 17 };

int main(void) {
    i2c_init(i2c0, 100 * 1000);
    gpio_set_function_masked(0b11 << 4, GPIO_FUNC_I2C);
    spi_init(spi0, 4 * 1000 * 1000);
    gpio_set_function_masked(0b1101 << 16, GPIO_FUNC_SPI);
    gpio_init(LDI);
    gpio_put(LDI, 1);
    gpio_set_dir(LDI, GPIO_OUT);
    pwm_set_clkdiv(pwm_gpio_to_slice_num(PWM), FAST_PWM ? 1 : 3.875);
    if (FAST_PWM) pwm_set_wrap(pwm_gpio_to_slice_num(PWM), 6249);  // 20 kHz
    pwm_set_gpio_level(PWM, FAST_PWM ? 1562 : 16384);
    pwm_set_enabled(pwm_gpio_to_slice_num(PWM), true);
    gpio_set_function(PWM, GPIO_FUNC_PWM);

    for (uint turn = 0;; turn++) {
        WAIT_UNTIL(from_us_since_boot(turn * 20000ull));
        uint8_t message[] = {0, turn % 64}, frame[49] = {0};
        frame[48] = FADE * (turn << 2 | 0b10);  // the first channel's level, and the enable bit
        i2c_write_blocking(i2c0, BD1606, message, 2, false);
        i2c_write_blocking(i2c0, BD1606, message, 1, true);
        i2c_read_blocking(i2c0, BD1606, message, 1, false);

        gpio_put(LDI, 0);
        spi_write_blocking(spi0, frame, sizeof frame);
        gpio_put(LDI, 1);
    }
}
