#include <stdlib.h>

#include "hardware/adc.h"
#include "hardware/clocks.h"
#include "hardware/pwm.h"
#include "probe.h"

enum { PIN = 2, SWITCH = 3 };

static void start_pwm(bool phase_correct) {
    pwm_config config = pwm_get_default_config();
    pwm_config_set_clkdiv(&config, 12.5);
    pwm_config_set_wrap(&config, 999);
    pwm_config_set_phase_correct(&config, phase_correct);
    pwm_init(pwm_gpio_to_slice_num(PIN), &config, false);
    pwm_set_gpio_level(PIN, 250);
    gpio_set_function(PIN, GPIO_FUNC_PWM);
    pwm_set_mask_enabled(1 << pwm_gpio_to_slice_num(PIN));
}

CASE(pwm) { start_pwm(n); }

CASE(pwm_on_a_slower_clock) {
    start_pwm(false);
    set_sys_clock_khz(n, true);
}

CASE(pwm_by_dma) {
    static uint16_t levels[] = {100, 200, 300, 1000, 0};
    uint slice = pwm_gpio_to_slice_num(PIN);
    start_pwm(false);
    start_dma(&pwm_hw->slice[slice].cc, levels, 5, DMA_SIZE_16, pwm_get_dreq(slice));
}

static volatile uint32_t wraps;

static void count_wrap(void) {
    pwm_hw->intr = pwm_hw->ints;
    wraps++;
}

// Between sleeps it changes, or looks at, one of three slices.
CASE(pwm_at_random) {
    static const uint PINS[] = {PIN, PIN, 6, 9};
    srand(n);
    output(SWITCH, 1);
    irq_set_exclusive_handler(PWM_IRQ_WRAP, count_wrap);
    irq_set_enabled(PWM_IRQ_WRAP, true);
    start_pwm(false);
    for (int turn = 0; turn < 50; turn++) {
        sleep_us(rand() % 6000);
        uint pin = PINS[rand() % 4], slice = pwm_gpio_to_slice_num(pin);
        switch (rand() % 12) {
            case 0: pwm_set_clkdiv_int_frac(slice, 4 + rand() % 40, rand() % 16); break;
            case 1: pwm_set_phase_correct(slice, rand() % 2); break;
            case 2: pwm_set_output_polarity(slice, rand() % 2, rand() % 2); break;
            case 3: pwm_set_enabled(slice, false), sleep_ms(rand() % 15); break;
            case 4: gpio_put(SWITCH, 0), sleep_us(rand() % 1000), gpio_put(SWITCH, 1); break;
            case 5: pwm_set_irq_enabled(slice, true), sleep_ms(1), pwm_hw->inte = 0; break;
            case 6: pwm_set_wrap(slice, 800 + rand() % 800); break;
            case 7: pwm_hw->intr = ~0; break;
            default: pwm_set_both_levels(slice, rand() % 1100, rand() % 1100);
        }
        gpio_set_function(pin, GPIO_FUNC_PWM);
        pwm_set_enabled(slice, true);
        say(pwm_get_counter(slice) | pwm_hw->intr << 16 | gpio_get(pin) << 24 | wraps % 64 << 25);
    }
}

static volatile uint32_t edge_us, edges;

static void note_edge(uint pin, uint32_t events) {
    edge_us = time_us_32();
    edges++;
}

CASE(pin_interrupt) {
    output(SWITCH, 0);
    sleep_ms(1);
    say(gpio_get(PIN));
    uint32_t either_edge = GPIO_IRQ_EDGE_RISE | GPIO_IRQ_EDGE_FALL;
    gpio_set_irq_enabled_with_callback(PIN, either_edge, true, note_edge);
    uint32_t began = time_us_32();
    gpio_put(SWITCH, 1);
    sleep_ms(15);
    say(gpio_get(PIN));
    say(edges);
    say(edge_us - began);
}

CASE(edges_with_no_interrupt) {
    output(SWITCH, 1);
    sleep_ms(15);
    gpio_acknowledge_irq(PIN, GPIO_IRQ_EDGE_RISE | GPIO_IRQ_EDGE_FALL);
    gpio_put(SWITCH, !n);
    sleep_ms(1);
    gpio_put(SWITCH, 1);
    sleep_ms(15);
    say(io_bank0_hw->intr[0] >> 4 * PIN & 0xf);
}

CASE(bus_keeper) {
    output(10, n);
    gpio_set_pulls(10, true, true);
    gpio_set_dir(10, GPIO_IN);
    say(gpio_get(10));
}

CASE(unwired_pins) {
    gpio_init(10);
    say(gpio_get(10));
    gpio_pull_up(10);
    say(gpio_get(10));
    gpio_set_dir(10, GPIO_OUT);
    say(gpio_get(10));
}

CASE(adc_in_turn) {
    adc_init();
    adc_gpio_init(26);
    adc_set_temp_sensor_enabled(true);
    adc_select_input(0);
    say(adc_read());
    uint16_t samples[4];
    adc_set_round_robin(0b10011);
    adc_fifo_setup(true, true, 1, false, false);
    adc_select_input(0);
    uint channel = start_dma(samples, &adc_hw->fifo, 4, DMA_SIZE_16, DREQ_ADC);
    adc_run(true);
    dma_channel_wait_for_finish_blocking(channel);
    adc_run(false);
    for (int index = 0; index < 4; index++) say(samples[index]);
}

CASE(adc_fifo) {
    adc_init();
    adc_fifo_setup(true, false, 5, false, true);
    adc_select_input(3);
    adc_set_clkdiv(n);
    adc_run(true);
    uint32_t began = time_us_32();
    while (!adc_hw->intr) {}
    uint32_t took = time_us_32() - began;
    say(took);
    sleep_ms(1);
    say(adc_fifo_get_level());
    say(!!(adc_hw->fcs & ADC_FCS_OVER_BITS));
    say(adc_fifo_get());
    adc_init();
    say(adc_hw->fcs);
}

CASE(adc_unprepared) {
    if (n) adc_init();
    adc_select_input(4);
    say(adc_read());
}
