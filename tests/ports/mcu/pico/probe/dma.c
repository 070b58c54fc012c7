#include <string.h>

#include "probe.h"

static uint32_t from[1000], to[1000];

static int left(uint channel) { return dma_hw->ch[channel].transfer_count; }

CASE(dma_by_timer) {
    dma_timer_set_fraction(n, 2, 250);  // 1 MHz
    uint32_t began = time_us_32();
    uint channel = start_dma(to, from, 100, DMA_SIZE_32, dma_get_timer_dreq(n));
    dma_channel_wait_for_finish_blocking(channel);
    say(time_us_32() - began);
}

CASE(dma_timer_runs_freely) {
    uint channel = start_dma(to, from, 100, DMA_SIZE_32, dma_get_timer_dreq(0));
    busy_wait_us(100);
    int before = left(channel);
    dma_timer_set_fraction(0, 1, 1250);  // 100 kHz
    for (int turn = 0; turn < 100; turn++) {
        busy_wait_at_least_cycles(600);
        hw_set_bits(&dma_hw->ch[channel].al1_ctrl, DMA_CH0_CTRL_TRIG_EN_BITS);
    }
    int after = left(channel);
    dma_channel_abort(channel);
    say(before);
    say(after);
    say(left(channel));
}

CASE(dma_shares_the_bus) {
    uint32_t began = time_us_32();
    uint first = start_dma(to, from, 1000, DMA_SIZE_32, DREQ_FORCE);
    dma_channel_wait_for_finish_blocking(start_dma(to, from, 1000, DMA_SIZE_32, DREQ_FORCE));
    say(time_us_32() - began);
    say(left(first));
}

// Channel 0 loads channel 1 from a list, through a ring, until a null trigger.
CASE(dma_gathers) {
    static const struct { uint32_t count; const char *text; } pieces[] = {{2, "ihhc"}, {1, "ir"}, {0}};
    dma_channel_config loader = dma_channel_get_default_config(0);
    channel_config_set_write_increment(&loader, true);
    channel_config_set_ring(&loader, true, 3);
    dma_channel_configure(0, &loader, &dma_hw->ch[1].al3_transfer_count, pieces, 2, false);
    dma_channel_config mover = dma_channel_get_default_config(1);
    channel_config_set_transfer_data_size(&mover, DMA_SIZE_16);
    channel_config_set_write_increment(&mover, true);
    channel_config_set_bswap(&mover, true);
    channel_config_set_chain_to(&mover, 0);
    channel_config_set_irq_quiet(&mover, true);
    dma_channel_configure(1, &mover, to, NULL, 0, false);
    dma_channel_start(0);
    while (!(dma_hw->intr & 2)) {}
    puts((char *)to);
}

CASE(dma_astray) {
    static const uint32_t constant = 7;
    volatile void *places[] = {(void *)&constant, (void *)0x10, (char *)to + 1, &sio_hw->gpio_set};
    const volatile uint32_t *word = (void *)((uintptr_t)places[n] & ~3);
    uint32_t before = n < 3 ? *word : 0;
    from[0] = 5;
    dma_channel_wait_for_finish_blocking(start_dma(places[n], from, 1, DMA_SIZE_32, DREQ_FORCE));
    say(*word - before);
}
