#include "hardware/rtc.h"

#include "probe.h"

static void ring(void) { say(time_us_32() / 1000000); }

static void show(void) {
    datetime_t now;
    rtc_get_datetime(&now);
    printf("%d %d %d %d %d %d %d\n", now.year, now.month, now.day, now.dotw, now.hour, now.min, now.sec);
}

// From the last second of the day n, given as YYYYMMDD, which it takes for a Saturday.
CASE(rtc_next_day) {
    rtc_init();
    rtc_set_datetime(&(datetime_t){n / 10000, n / 100 % 100, n % 100, 6, 23, 59, 59});
    sleep_ms(1001);
    show();
}

// With n, a second takes half as long.
CASE(rtc_alarm_each_minute) {
    rtc_init();
    if (n) rtc_hw->clkdiv_m1 /= 2;
    rtc_set_datetime(&(datetime_t){2020, 6, 5, 5, 15, 45, 0});
    rtc_set_alarm(&(datetime_t){-1, -1, -1, -1, -1, -1, 2}, ring);
    for (;;) __wfi();
}
