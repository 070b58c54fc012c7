#include "hardware/adc.h"
#include "hardware/clocks.h"
#include "hardware/pll.h"
#include "hardware/spi.h"
#include "hardware/structs/rosc.h"
#include "hardware/watchdog.h"
#include "hardware/xosc.h"
#include "pico/runtime_init.h"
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
        case 6: xosc_disable(); break;
        case 7: xosc_dormant(); break;
    }
    say(adc_read());
}

// As low-power code does, while the ADC runs freely.
CASE(clocks_come_back) {
    adc_init();
    adc_fifo_setup(true, false, 1, false, false);
    adc_run(true);
    clock_configure_undivided(clk_sys, CLOCKS_CLK_SYS_CTRL_SRC_VALUE_CLK_REF, 0, XOSC_HZ);
    pll_deinit(pll_sys);
    pll_deinit(pll_usb);
    rosc_hw->ctrl = ROSC_CTRL_ENABLE_VALUE_DISABLE << ROSC_CTRL_ENABLE_LSB;
    while (rosc_hw->status & ROSC_STATUS_STABLE_BITS) {}
    rosc_hw->ctrl = ROSC_CTRL_ENABLE_VALUE_ENABLE << ROSC_CTRL_ENABLE_LSB;
    runtime_init_clocks();
    for (int sample = 0; sample < 20; sample++) adc_fifo_get_blocking();
    uint32_t began = time_us_32();
    busy_wait_at_least_cycles(12500);
    say(time_us_32() - began);
}
