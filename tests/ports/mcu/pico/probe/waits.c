// Ways to wait, for good or for a while. Each leaves PWM running on GP14.

#include "hardware/exception.h"
#include "hardware/i2c.h"
#include "hardware/pio.h"
#include "hardware/pwm.h"
#include "hardware/resets.h"
#include "hardware/spi.h"
#include "hardware/structs/systick.h"
#include "probe.h"

enum { BD1606 = 0x66, ISL78419 = 0x28, PWM = 14, STOP = I2C_IC_DATA_CMD_STOP_BITS };

static volatile uint ticks;
static void tick(void) { ticks++; }
static void nothing(void) {}

static i2c_hw_t *start(void) {
    gpio_set_function(PWM, GPIO_FUNC_PWM);
    pwm_set_gpio_level(PWM, 16384);
    pwm_set_enabled(pwm_gpio_to_slice_num(PWM), true);
    i2c_init(i2c0, 100 * 1000);
    gpio_set_function_masked(0b11 << 4, GPIO_FUNC_I2C);
    i2c_hw_t *hw = i2c_get_hw(i2c0);
    hw->enable = 0;
    hw->tar = BD1606;
    hw->enable = 1;
    return hw;
}

static void stopped(void) { i2c_get_hw(i2c0)->intr_mask = 0, tick(); }

// With n, it gives up after so many milliseconds, and if that is odd puts the controller back.
CASE(i2c_by_interrupt) {
    i2c_hw_t *hw = start();
    hw->intr_mask = I2C_IC_INTR_MASK_M_STOP_DET_BITS;
    irq_set_exclusive_handler(I2C0_IRQ, stopped);
    irq_set_enabled(I2C0_IRQ, true);
    hw->data_cmd = 1 | STOP;
    sleep_ms(n);
    while (!ticks && !n) __wfi();
    if (n % 2) i2c_deinit(i2c0);
    say(ticks);
}

CASE(i2c_read_by_dma_asleep) {
    i2c_hw_t *hw = start();
    static volatile uint8_t value = 0xff;
    start_dma(&value, &hw->data_cmd, 1, DMA_SIZE_8, DREQ_I2C0_RX);
    hw->data_cmd = I2C_IC_DATA_CMD_CMD_BITS | STOP;
    while (value == 0xff) sleep_ms(1);
    say(value >> 6);  // the bits that LEDACNT lacks
}

// With n, nothing is sent, and so nothing is received.
CASE(spi_read_by_dma) {
    start();
    spi_init(spi0, 1000 * 1000);
    uint8_t value;
    uint reading = start_dma(&value, &spi_get_hw(spi0)->dr, 1, DMA_SIZE_8, DREQ_SPI0_RX);
    if (!n) spi_get_hw(spi0)->dr = 0;
    dma_channel_wait_for_finish_blocking(reading);
    say(value);
}

// Makes PIO0's machine 0 give back each word, once it is enabled.
static uint echo(void) {
    uint16_t program[] = {pio_encode_pull(false, true), pio_encode_mov(pio_isr, pio_osr),
                          pio_encode_push(false, true)};
    for (int index = 0; index < 3; index++) pio0->instr_mem[index] = program[index];
    pio_sm_set_wrap(pio0, 0, 0, 2);
    return 0;
}

CASE(pio_never_enabled) {
    start();
    static uint words[9];
    if (n == 1) say(pio_sm_get_blocking(pio1, 0));
    if (n == 2) pio_sm_set_enabled(pio0, echo(), true);
    if (n == 3) {
        uint channel = start_dma(pio1->txf + 1, words, 9, DMA_SIZE_32, DREQ_PIO1_TX1);
        dma_channel_wait_for_finish_blocking(channel);
    }
    for (;;) pio_sm_put_blocking(pio0, 2, 0);
}

// Looks at such a PIO block as it goes about other things, which is no wait for it.
CASE(pio_looked_at) {
    start();
    pio_sm_put(pio0, 0, 5);
    while (pio_sm_is_rx_fifo_empty(pio0, 0) && !gpio_get(2)) {}
}

static bool burst(repeating_timer_t *timer) {
    pio_sm_put(pio0, 0, 7);
    pio_sm_set_enabled(pio0, 0, true);
    busy_wait_us(2);
    pio_sm_set_enabled(pio0, 0, false);
    return true;
}

// Waits for a machine that a timer enables for a moment now and then.
CASE(pio_in_bursts) {
    static repeating_timer_t timer;
    start();
    echo();
    add_repeating_timer_ms(20, burst, NULL, &timer);
    for (;;) pio_sm_get_blocking(pio0, 0);
}

// Says what a reset leaves of a DMA channel that was waiting, and of a pin.
CASE(resets) {
    static uint word;
    start();
    uint channel = start_dma(&word, pio0->rxf, 9, DMA_SIZE_32, DREQ_PIO0_RX0);
    gpio_pull_up(PWM);
    uint blocks = RESETS_RESET_DMA_BITS | RESETS_RESET_IO_BANK0_BITS | RESETS_RESET_PADS_BANK0_BITS;
    reset_block_mask(blocks);
    unreset_block_mask_wait_blocking(blocks);
    int left[] = {dma_channel_is_busy(channel), dma_hw->ch[channel].transfer_count,
                  gpio_get_function(PWM), gpio_is_pulled_up(PWM)};
    stdio_init_all();
    for (int index = 0; index < 4; index++) say(left[index]);
}

static uint rises;
static void rose(uint pin, uint32_t events) { rises++; }

// Sends ten pulses of a microsecond from GP8, and says how many came back on GP7.
CASE(pulses) {
    output(8, 0);
    gpio_set_irq_enabled_with_callback(7, GPIO_IRQ_EDGE_RISE, true, rose);
    for (int turn = 0; turn < 10; turn++) {
        gpio_put(8, 1);
        busy_wait_at_least_cycles(125);
        gpio_put(8, 0);
        busy_wait_us(13);
    }
    say(rises);
}

// Uses I2C0 or SPI0 after putting it back into reset.
CASE(after_deinit) {
    start();
    spi_init(spi0, 1000 * 1000);
    i2c_deinit(i2c0);
    spi_deinit(spi0);
    spi_deinit(spi0);  // which does no harm
    if (n == 0) say(i2c_write_blocking(i2c0, BD1606, (uint8_t[]){0, 9}, 2, false));
    if (n == 1) say(i2c_write_timeout_us(i2c0, BD1606, (uint8_t[]){0, 9}, 2, false, 1000));
    if (n == 2) say(spi_read_blocking(spi0, 0, (uint8_t[]){0}, 1));
}

// Stores VCOM. With n it sends no STOP, which the store needs.
CASE(store) {
    start();
    say(i2c_write_blocking(i2c0, ISL78419, (uint8_t[]){0, 0x20}, 2, n));
}

// Says at which cycle each of several loops ended, while interrupts come that change nothing or
// change what it looks at.
CASE(spin) {
    start();
    exception_set_exclusive_handler(SYSTICK_EXCEPTION, n % 2 ? nothing : tick);
    systick_hw->rvr = n;
    systick_hw->csr = 0b111;
    spi_init(spi0, 100 * 1000);
    uint8_t bytes[12] = {0};
    for (int turn = 0; turn < 4; turn++) {
        if (turn == 0) i2c_write_blocking(i2c0, BD1606, bytes, 2, false);
        if (turn == 1) spi_read_blocking(spi0, 0, bytes, sizeof bytes);
        if (turn == 2) uart_tx_wait_blocking(uart0);
        for (uint until = ticks + 2; turn == 3 && n % 2 == 0 && ticks < until;) {}
        printf("%lu %lu %u\n", time_us_32(), systick_hw->cvr, ticks);
    }
}
