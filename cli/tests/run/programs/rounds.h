/* A program prints the result of one round after another, until its standard input ends. */
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>

enum { ITEMS = 1200 };

/* About a microsecond's work. */
static inline long item(long at) {
    volatile unsigned long value = at;
    for (int step = 0; step < 1000; step++)
        value = value * 31 + 7;
    return value % 1000;
}

static inline long items(long part, long parts) {
    long sum = 0;
    for (long at = part; at < ITEMS; at += parts)
        sum += item(at);
    return sum;
}

/* Returns whether to go on. */
static inline bool report(long result) {
    printf("%ld\n", result);
    fflush(stdout);
    return poll(&(struct pollfd){.events = POLLIN}, 1, 0) <= 0;
}
