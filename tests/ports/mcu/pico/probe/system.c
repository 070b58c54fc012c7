#include <math.h>
#include <string.h>

#include "hardware/divider.h"
#include "hardware/exception.h"
#include "hardware/flash.h"
#include "hardware/i2c.h"
#include "hardware/interp.h"
#include "hardware/pwm.h"
#include "hardware/structs/mpu.h"
#include "hardware/resets.h"
#include "hardware/structs/scb.h"
#include "hardware/structs/systick.h"
#include "hardware/vreg.h"
#include "hardware/watchdog.h"
#include "pico/bootrom.h"
#include "pico/fix/rp2040_usb_device_enumeration.h"
#include "pico/multicore.h"
#include "pico/rand.h"
#include "pico/runtime_init.h"
#include "pico/unique_id.h"
#include "probe.h"

static volatile int ticks;
static void tick(void) { ticks++; }

CASE(divide_by_zero) {
    say(hw_divider_quotient_s32(n, 0));
    say(hw_divider_u32_quotient(n, 0));
}

CASE(libraries) {
    multicore_reset_core1();
    rp2040_usb_device_enumeration_fix();
    vreg_set_voltage(VREG_VOLTAGE_1_15);
    printf("%.4f\n", sqrtf(n));  // from the boot ROM
    say(get_rand_32() != get_rand_32());
    char id[17];
    pico_get_unique_board_id_string(id, sizeof id);
    puts(id);
}

// Bit 2 of n is SysTick's CLKSOURCE.
CASE(systick_wakes) {
    exception_set_exclusive_handler(SYSTICK_EXCEPTION, tick);
    systick_hw->rvr = 999;
    systick_hw->cvr = 0;
    uint32_t began = time_us_32();
    systick_hw->csr = 0b11 | n;
    while (ticks < 5) __wfi();
    systick_hw->csr = 0;
    say(time_us_32() - began);
}

static int64_t ring(alarm_id_t id, void *data) { return tick(), 0; }

CASE(sleep_with_interrupts_off) {
    uint32_t status = save_and_disable_interrupts();
    add_alarm_in_us(100, ring, NULL, true);
    __wfi();
    say(ticks);
    restore_interrupts(status);
    sleep_us(200);
    say(ticks);
}

CASE(forced_interrupt) {
    irq_set_exclusive_handler(RTC_IRQ, tick);
    irq_set_enabled(RTC_IRQ, true);
    irq_set_pending(RTC_IRQ);
    say(ticks);
}

static int mode;

// On its first call it leaves its line high, or lowers it and makes itself pending.
static void serve_twice(void) {
    if (ticks++ || mode) pwm_hw->intf = 0;
    if (ticks == 1 && mode) irq_set_pending(PWM_IRQ_WRAP);
}

CASE(pending_again) {
    mode = n;
    irq_set_exclusive_handler(PWM_IRQ_WRAP, serve_twice);
    irq_set_enabled(PWM_IRQ_WRAP, true);
    pwm_force_irq(0);
    say(ticks);
}

CASE(pulse_while_masked) {
    irq_set_exclusive_handler(PWM_IRQ_WRAP, tick);
    irq_set_enabled(PWM_IRQ_WRAP, true);
    uint32_t status = save_and_disable_interrupts();
    pwm_force_irq(0);
    pwm_hw->intf = 0;
    if (n) irq_clear(PWM_IRQ_WRAP);
    restore_interrupts(status);
    say(ticks);
}

CASE(woken_by_software) {
    exception_set_exclusive_handler(PENDSV_EXCEPTION, tick);
    uint32_t status = save_and_disable_interrupts();
    scb_hw->icsr = M0PLUS_ICSR_PENDSVSET_BITS;
    __wfi();
    restore_interrupts(status);
    scb_hw->scr = M0PLUS_SCR_SEVONPEND_BITS;
    __sev(), __wfe();
    irq_set_pending(RTC_IRQ);
    __wfe();
    say(ticks);
}

CASE(forced_bits) {
    interp_config config = interp_default_config();
    for (int lane = 0; lane < 2; lane++) {
        interp_config_set_force_bits(&config, lane == n ? 2 : 0);
        interp_set_config(interp0, lane, &config);
        interp0->accum[lane] = 5;
    }
    say(interp0->peek[!n]);
    say(interp0->pop[n]);
    say(interp0->accum[n]);
}

CASE(flash_is_erased) {
    static int copy;
    add_alarm_in_ms(10, ring, NULL, true);
    if (n == 2) start_dma(&copy, (void *)XIP_BASE, 1, DMA_SIZE_32, dma_get_timer_dreq(0));
    dma_timer_set_fraction(0, 1, 60000);
    uint32_t began = time_us_32(), status = n ? save_and_disable_interrupts() : 0;
    flash_range_erase(1024 * 1024, FLASH_SECTOR_SIZE);
    restore_interrupts(status);
    say((time_us_32() - began) / 1000);
}

CASE(flash_is_written) {
    enum { AT = 1024 * 1024 };
    static uint8_t page[FLASH_PAGE_SIZE];
    const volatile uint8_t *stored = (uint8_t *)XIP_BASE + AT;
    for (int turn = 0; turn < 3; turn++) {
        memset(page, turn ? 0x3c : 0x0f, sizeof page);
        if (turn == 2) flash_range_erase(AT, FLASH_SECTOR_SIZE);
        flash_range_program(AT, page, sizeof page);
        say(stored[255]);
    }
    say(stored[256]);
}

CASE(watchdog) {
    watchdog_hw->scratch[0] = 42;
    output(3, 0);
    watchdog_enable(n, false);
    for (;;) __wfi();
}

static void idle(void) {}

CASE(fail) {
    static volatile uintptr_t odd = SRAM_BASE + 1, nowhere = 0x60000000, null;
    switch (n) {
        case 0: panic("on purpose");
        case 1: *(volatile uint32_t *)odd = 1; break;
        case 2: say(*(volatile uint32_t *)nowhere); break;
        case 3: ((void (*)(void))null)(); break;
        case 4: ((void (*)(void))(XIP_BASE + 0x100001))(); break;
        case 5: __builtin_trap();
        case 6: irq_set_enabled(RTC_IRQ, true), irq_set_pending(RTC_IRQ); break;
        case 7: multicore_launch_core1(idle); break;
        case 8: i2c_init(i2c0, 100000), i2c_set_slave_mode(i2c0, true, 0x17); break;
        case 9: mpu_hw->ctrl = 5; break;
        case 10: dma_sniffer_enable(0, 0, true); break;
        case 11: reset_usb_boot(0, 0);
    }
    sleep_ms(1);
    puts("survived");
}

static uint32_t held_at_first;

static void look_at_resets(void) { held_at_first = resets_hw->reset; }

PICO_RUNTIME_INIT_FUNC(look_at_resets, "00001");

CASE(resets_before_the_sdk) { say(held_at_first); }
