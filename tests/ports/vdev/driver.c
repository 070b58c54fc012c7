/* Linked statically, and built against the kernel's own headers. Its argument picks a job. */
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) if (!(condition)) { perror(#condition); exit(1); }

static volatile sig_atomic_t signals;
static void count_signal(int number) { signals++; }

static int open_chip(int address)
{
    int fd = open("/dev/i2c-1", O_RDWR);
    CHECK(fd >= 0 && ioctl(fd, I2C_SLAVE, address) == 0);
    return fd;
}

static void light(void)
{
    FILE *chip = fdopen(open_chip(0x66), "r+");
    CHECK(chip && setvbuf(chip, NULL, _IONBF, 0) == 0);
    CHECK(fwrite("\x00\x20", 1, 2, chip) == 2 && fwrite("\x03\x01", 1, 2, chip) == 2);
    CHECK(fputc(0, chip) == 0);
    printf("%#x\n", fgetc(chip));
}

/* Fast, yet with room between signals for a few trapped calls, however slow the machine. */
static struct timeval timer_period(void)
{
    long quickest_us = 100000;
    for (int i = 0; i < 100; i++) {
        struct timespec before, after;
        clock_gettime(CLOCK_MONOTONIC, &before);
        CHECK(access("/etc/passwd", F_OK) == 0);
        clock_gettime(CLOCK_MONOTONIC, &after);
        long us = (after.tv_sec - before.tv_sec) * 1000000 + (after.tv_nsec - before.tv_nsec) / 1000;
        if (us < quickest_us) quickest_us = us;
    }
    return (struct timeval){0, quickest_us < 25 ? 100 : 4 * quickest_us};
}

static void write_under_signals(int flags)
{
    int fd = open_chip(0x40);
    struct sigaction action = {.sa_handler = count_signal, .sa_flags = flags};
    struct timeval period = timer_period();
    struct itimerval fast = {period, period}, off = {0};
    CHECK(sigaction(SIGALRM, &action, NULL) == 0 && setitimer(ITIMER_REAL, &fast, NULL) == 0);
    for (int done = 0; done < 5000;) {
        int written = write(fd, "\x5a", 1);
        CHECK(written == 1 || (errno == EINTR && !flags));
        done += written == 1;
    }
    setitimer(ITIMER_REAL, &off, NULL);
    printf("%d\n", signals);
}

static void count_childs_signal(int number, siginfo_t *info, void *context)
{
    signals += info->si_code == SI_QUEUE && info->si_value.sival_int == signals;
}

static void check_who_sent_signals(void)
{
    struct sigaction action = {.sa_sigaction = count_childs_signal, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGRTMIN, &action, NULL) == 0);
    if (!fork()) {
        for (int i = 0; i < 200; i++) {
            CHECK(sigqueue(getppid(), SIGRTMIN, (union sigval){i}) == 0);
            if (i % 4 == 0) usleep(200); /* so that they come in bursts */
        }
        exit(0);
    }
    while (waitpid(-1, NULL, WNOHANG) == 0)
        CHECK(access("/etc/passwd", F_OK) == 0);
    printf("%d\n", signals);
}

static void *write_a_hundred(void *byte)
{
    int fd = open_chip(0x40);
    for (int i = 0; i < 100; i++)
        CHECK(write(fd, byte, 1) == 1);
    return NULL;
}

static void threads_and_forks(void)
{
    pthread_t threads[4];
    int child = fork(), status;
    for (int i = 0; i < 4; i++)
        CHECK(pthread_create(&threads[i], NULL, write_a_hundred, child ? "\x11" : "\x22") == 0);
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    CHECK(!child || (wait(&status) == child && status == 0));
}

static void open_and_close(void)
{
    const char *nodes[] = {"/dev/i2c-1", "/dev/spidev0.0", "/dev/gpiochip0"};
    for (int i = 0; i < 10000; i++) {
        int fd = open(nodes[i % 3], O_RDWR);
        CHECK(fd == 3 && close(fd) == 0);
    }
}

static volatile int started;

static void *start_slowly(void *endless)
{
    struct timespec used;
    do clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    while (endless || used.tv_nsec < 3000000);
    started = 1;
    pause();
    return NULL;
}

/* As lgpio opens the chip, beside a thread of the program's own that never rests. */
static void claim_after_starting_a_thread(void)
{
    struct gpio_v2_line_request line = {.consumer = "lg", .num_lines = 1};
    pthread_t thread;
    int chip = open("/dev/gpiochip0", O_RDWR);
    CHECK(!pthread_create(&thread, NULL, start_slowly, &chip));
    CHECK(!pthread_create(&thread, NULL, start_slowly, NULL));
    CHECK(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &line) == 0 && started);
}

int main(int argc, char **argv)
{
    if (!strcmp(argv[1], "light")) light();
    else if (!strcmp(argv[1], "restart")) write_under_signals(SA_RESTART);
    else if (!strcmp(argv[1], "interrupt")) write_under_signals(0);
    else if (!strcmp(argv[1], "sender")) check_who_sent_signals();
    else if (!strcmp(argv[1], "threads")) threads_and_forks();
    else if (!strcmp(argv[1], "churn")) open_and_close();
    else if (!strcmp(argv[1], "lgpio")) claim_after_starting_a_thread();
    else return 2;
    return 0;
}
