#include "hardware/i2c.h"
#include "hardware/pwm.h"
#include "hardware/spi.h"
#include "probe.h"

enum { BD1606 = 0x66, SDA = 4, SCL = 5, MISO = 16, CS = 17, SCK = 18, MOSI = 19 };
static const uint8_t LEVEL[] = {0x01, 0x22};  // for LEDBCNT

static i2c_inst_t *start_i2c(uint sda) {
    i2c_inst_t *i2c = sda & 2 ? i2c1 : i2c0;
    i2c_init(i2c, 400 * 1000);
    gpio_set_function(sda, GPIO_FUNC_I2C);
    gpio_set_function(sda + 1, GPIO_FUNC_I2C);
    return i2c;
}

CASE(write_twice) {
    i2c_inst_t *i2c = start_i2c(n);
    for (int turn = 0; turn < 2; turn++) say(i2c_write_blocking(i2c, BD1606, LEVEL, 2, false));
}

CASE(write_twice_with_time_outs) {
    start_i2c(SDA);
    for (int turn = 0; turn < 2; turn++) {
        say(i2c_write_timeout_us(i2c0, BD1606, LEVEL, 2, false, n));
    }
}

// The first write is given up while the chip at 0x40 holds SCL.
CASE(write_to_a_slow_chip) {
    start_i2c(SDA);
    int first = i2c_write_timeout_us(i2c0, 0x40, LEVEL, 2, false, n);
    int second = i2c_write_blocking(i2c0, 0x40, LEVEL, 2, false);
    say(first);
    say(second);
}

CASE(read_twice) {
    start_i2c(SDA);
    uint8_t value;
    for (int turn = 0; turn < 2; turn++) say(i2c_read_timeout_us(i2c0, n, &value, 1, false, 1000));
}

CASE(i2c_on_no_pins) {
    i2c_init(i2c0, 100 * 1000);
    say(i2c_write_blocking(i2c0, BD1606, LEVEL, 2, false));
}

// Reads a register by DMA. The change of direction makes the repeated START.
CASE(i2c_by_dma) {
    start_i2c(SDA);
    i2c_write_blocking(i2c0, BD1606, LEVEL, 2, false);
    uint16_t commands[] = {1, I2C_IC_DATA_CMD_CMD_BITS | I2C_IC_DATA_CMD_STOP_BITS};
    uint8_t value;
    volatile void *data = &i2c_get_hw(i2c0)->data_cmd;
    uint reading = start_dma(&value, data, 1, DMA_SIZE_8, i2c_get_dreq(i2c0, false));
    start_dma(data, commands, 2, DMA_SIZE_16, i2c_get_dreq(i2c0, true));
    dma_channel_wait_for_finish_blocking(reading);
    say(value);
}

static void let_go(uint pin, bool high) {
    gpio_set_dir(pin, !high);
    busy_wait_us(5);
}

// SDA is on GPn and SCL on the next.
CASE(i2c_by_hand) {
    gpio_init_mask(3 << n);
    let_go(n, 0);
    for (int index = -1; index < 2; index++) {
        uint bits = (index < 0 ? BD1606 << 1 : LEVEL[index]) << 1 | 1;
        for (int bit = 8; bit >= 0; bit--) {
            let_go(n + 1, 0);
            let_go(n, bits >> bit & 1);
            let_go(n + 1, 1);
        }
        say(gpio_get(n));
    }
    let_go(n + 1, 0);
    let_go(n, 0);
    let_go(n + 1, 1);
    let_go(n, 1);
}

static spi_inst_t *start_spi(uint first_pin) {
    spi_inst_t *spi = first_pin & 8 ? spi1 : spi0;
    spi_init(spi, 1250 * 1000);
    gpio_set_function_masked(0b1101 << first_pin, GPIO_FUNC_SPI);
    output(first_pin + 1, 1);
    return spi;
}

CASE(spi_in_each_mode) {
    start_spi(MISO);
    for (uint8_t mode = 0; mode < 4; mode++) {
        spi_set_format(spi0, 8, mode >> 1, mode & 1, SPI_MSB_FIRST);
        spi_write_blocking(spi0, &mode, 1);
    }
}

CASE(spi_overridden) {
    start_spi(MISO);
    switch (n) {
        case 0: gpio_set_outover(MOSI, GPIO_OVERRIDE_INVERT); break;
        case 1: gpio_set_outover(MOSI, GPIO_OVERRIDE_HIGH); break;
        case 2: gpio_set_outover(SCK, GPIO_OVERRIDE_INVERT); break;
        case 3: gpio_set_inover(MISO, GPIO_OVERRIDE_INVERT); break;
        case 4: gpio_set_function(MOSI, GPIO_FUNC_NULL); break;
        case 5: gpio_set_oeover(SCK, GPIO_OVERRIDE_LOW); break;
    }
    uint8_t byte = 0x35;
    spi_write_read_blocking(spi0, &byte, &byte, 1);
    say(byte);
}

CASE(spi_select_inverted) {
    start_spi(MISO);
    gpio_set_function(CS, GPIO_FUNC_SPI);
    gpio_set_outover(CS, GPIO_OVERRIDE_INVERT);
    say(gpio_get(CS));
}

CASE(i2c_cut_off) {
    start_i2c(SDA);
    gpio_set_outover(SDA, GPIO_OVERRIDE_LOW);  // as it is anyway
    say(i2c_write_timeout_us(i2c0, BD1606, LEVEL, 2, false, 1000));
    if (n) gpio_set_oeover(SCL, GPIO_OVERRIDE_LOW);
    else gpio_set_input_enabled(SDA, false);
    say(i2c_write_timeout_us(i2c0, BD1606, LEVEL, 2, false, 1000));
}

// Gives every channel a dot correction of 45, with 12-bit frames, and reads the status back by DMA.
CASE(spi_in_twelves) {
    spi_inst_t *spi = start_spi(n);
    uint16_t slots[17], status[17];
    spi_set_format(spi, 12, 0, 0, SPI_MSB_FIRST);
    for (int index = 0; index < 17; index++) {  // ten bits of padding go first
        slots[index] = (45 << 8 & 0xfff) | (index < 16 ? 45 >> 4 : 0b11);
    }
    for (int turn = 0; turn < 2; turn++) {
        volatile void *data = &spi_get_hw(spi)->dr;
        gpio_put(n + 1, 0);
        uint reading = start_dma(status, data, 17, DMA_SIZE_16, spi_get_dreq(spi, false));
        start_dma(data, slots, 17, DMA_SIZE_16, spi_get_dreq(spi, true));
        dma_channel_wait_for_finish_blocking(reading);
        gpio_put(n + 1, 1);
    }
    say(status[0] >> 6);
    say(status[15] >> 6);
}

// Sends frames that differ, n bytes at a time, and says a sum of what came back of each.
CASE(spi_in_pieces) {
    start_spi(MISO);
    if (n % 2 == 0) spi_set_baudrate(spi0, 30 * 1000 * 1000);  // so that bytes are gathered
    for (uint turn = 0; turn < 6; turn++) {
        uint8_t sent[60], received[60];
        uint sum = 0;
        for (uint place = 0; place < 60; place++) sent[place] = place * 37 + turn * 11;
        gpio_put(CS, 0);
        for (int at = 0; at < 60; at += n) spi_write_read_blocking(spi0, sent + at, received + at, n);
        gpio_put(CS, 1);
        for (uint place = 0; place < 60; place++) sum = sum * 3 + received[place];
        say(sum);
    }
}

CASE(spi_beside_pwm) {
    gpio_set_function(14, GPIO_FUNC_PWM);
    pwm_set_wrap(7, 6249);
    pwm_set_gpio_level(14, 1000);
    pwm_set_enabled(7, true);
    start_spi(MISO);
    gpio_put(CS, 0);
    spi_write_blocking(spi0, (uint8_t[49]){0}, 49);
    gpio_put(CS, 1);
}

CASE(spi_with_its_own_select) {
    start_spi(MISO);
    spi_set_format(spi0, 8, n, n, SPI_MSB_FIRST);
    gpio_set_function(CS, GPIO_FUNC_SPI);
    spi_write_blocking(spi0, LEVEL, 2);
}

// The DMA is done when the FIFO has the last byte, which is before the chip has.
CASE(spi_deselected_too_soon) {
    start_spi(MISO);
    uint8_t frame[25] = {0};
    gpio_put(CS, 0);
    dma_channel_wait_for_finish_blocking(
        start_dma(&spi_get_hw(spi0)->dr, frame, 25, DMA_SIZE_8, spi_get_dreq(spi0, true)));
    gpio_put(CS, 1);
}

// Reads a first byte from the chip whose select is GPn, after filling its shift register with ones.
CASE(spi_with_another_select) {
    start_spi(MISO);
    output(n, 0);
    uint8_t received[26];
    spi_read_blocking(spi0, 0xff, received, 26);
    say(received[0]);
    say(received[25]);
}

CASE(uart_takes_its_time) {
    uint32_t began = time_us_32();
    for (int index = 0; index < 100; index++) uart_putc_raw(uart0, ' ');
    uint32_t queued = time_us_32();
    uart_tx_wait_blocking(uart0);
    uint32_t sent = time_us_32();
    say(queued - began);
    say(sent - began);
}

CASE(uart_echo_by_dma) {
    static uint8_t text[200];
    volatile void *data = &uart_get_hw(uart0)->dr;
    sleep_ms(10);  // for longer than the FIFO lasts
    dma_channel_wait_for_finish_blocking(start_dma(text, data, n, DMA_SIZE_8, DREQ_UART0_RX));
    dma_channel_wait_for_finish_blocking(start_dma(data, text, n, DMA_SIZE_8, DREQ_UART0_TX));
}

static void echo(void) {
    while (uart_is_readable(uart0)) uart_putc_raw(uart0, uart_getc(uart0));
}

CASE(uart_echo_by_interrupt) {
    irq_set_exclusive_handler(UART0_IRQ, echo);
    irq_set_enabled(UART0_IRQ, true);
    uart_set_irqs_enabled(uart0, true, false);
    for (;;) __wfi();
}

CASE(other_uart) {
    uart_init(uart1, 115200);
    gpio_set_function(8, GPIO_FUNC_UART);
    uart_puts(uart1, "other");
}
