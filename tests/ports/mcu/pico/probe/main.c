#include <stdlib.h>
#include <string.h>

#include "hardware/watchdog.h"
#include "probe.h"

static struct { const char *name; void (*run)(int); } cases[128];
static int case_count;

void add_case(const char *name, void (*run)(int)) {
    cases[case_count].name = name;
    cases[case_count++].run = run;
}

uint start_dma(volatile void *to, const volatile void *from, uint count, uint size, uint dreq) {
    uint channel = dma_claim_unused_channel(true);
    dma_channel_config config = dma_channel_get_default_config(channel);
    channel_config_set_transfer_data_size(&config, size);
    channel_config_set_read_increment(&config, (uintptr_t)from < SRAM_END);
    channel_config_set_write_increment(&config, (uintptr_t)to < SRAM_END);
    channel_config_set_dreq(&config, dreq);
    dma_channel_configure(channel, &config, to, from, count, true);
    return channel;
}

int main(void) {
    stdio_init_all();
    if (watchdog_caused_reboot()) return say(watchdog_hw->scratch[0]), 0;
    char line[40] = {0};
    for (char *end = line; (*end = getchar()) != '\n';) end++;
    char *number = strchr(line, ' ');
    *number++ = 0;
    for (int index = 0; index < case_count; index++) {
        if (strcmp(cases[index].name, line)) continue;
        cases[index].run(atoi(number));
        return 0;
    }
    panic("no case %s", line);
}
