#include "hardware/adc.h"
#include "hardware/clocks.h"
#include "hardware/pll.h"
#include "hardware/spi.h"
#include "hardware/watchdog.h"
#include "probe.h"

CASE(adc_on_the_crystal) {
    adc_init();
    clock_configure_undivided(clk_adc, 0, CLOCKS_CLK_ADC_CTRL_AUXSRC_VALUE_XOSC_CLKSRC, XOSC_HZ);
    uint32_t began = time_us_32();
    adc_read();
    say(time_us_32() - began);
}

CASE(clock_is_stopped) {
    adc_init();
    spi_init(spi0, 1000 * 1000);
    switch (n) {
        case 0: clock_stop(clk_adc); break;
        case 1: pll_deinit(pll_usb); break;
        case 2: pll_deinit(pll_sys); break;
        case 3: watchdog_start_tick(6); break;
        case 4: adc_fifo_get_blocking(); break;
        case 5: clock_stop(clk_peri), spi_get_hw(spi0)->dr = 0; break;
    }
    say(adc_read());
}
