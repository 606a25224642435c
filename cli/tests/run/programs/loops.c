/* loops KIND: members that reach no scheduling point for milliseconds. Some kinds compute, in loops
   that change as few registers as they can. The others wait for each other. */
#include "rounds.h"

#include <omp.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { CELLS = 1 << 16, PASSES = 200, STEPS = CELLS * PASSES, MEMBERS = 64 };
static long cells[MEMBERS][CELLS];

static void fill(long *own) {
    for (long pass = 0; pass < PASSES; pass++)
        for (volatile long *cell = own; cell < own + CELLS; cell++)
            *cell = 1;
}

static void chase(long *own) {
    for (long at = 0; at < CELLS; at++)
        own[at] = (at + 1) % CELLS;
    for (long pass = 0; pass < PASSES / 4; pass++)
        for (long at = 1; at;)
            at = ((volatile long *)own)[at];
}

static void converge(long *own) {
    double value = 0;
    while (value < STEPS)
        value += 1.5;
    *own = value;
}

__attribute__((optimize("O0"))) static void count_on_the_stack(long *own) {
    long count = 0;
    while (count < STEPS / 2)
        count++;
    *own = count;
}

static void compute(void) {
    void (*const loops[])(long *) = {fill, chase, converge, count_on_the_stack};
    for (size_t at = 0; at < sizeof loops / sizeof *loops; at++)
        loops[at](cells[omp_get_thread_num() % MEMBERS]);
}

static atomic_long arrivals;

/* Returns the count at which all the team has arrived. */
static long arrive(void) {
    long team = omp_get_num_threads();
    items(omp_get_thread_num(), team);
    return (arrivals++ / team + 1) * team;
}

static void bare_wait(void) {
    for (long all = arrive(); arrivals < all;) {
    }
}

static void yielding_wait(void) {
    for (long all = arrive(); arrivals < all;)
        sched_yield();
}

static void counting_wait(void) {
    long spins = 0;
    for (long all = arrive(); arrivals < all; spins++) {
#ifdef __x86_64__
        __builtin_ia32_pause();
#else
        sched_yield();
#endif
    }
    cells[omp_get_thread_num() % MEMBERS][0] = spins;
}

#define KIND(name) {#name, name}

int main(int count, char **words) {
    static const struct {
        const char *name;
        void (*run)(void);
    } kinds[] = {KIND(compute), KIND(bare_wait), KIND(yielding_wait), KIND(counting_wait)};
    for (size_t at = 0; count == 2 && at < sizeof kinds / sizeof *kinds; at++) {
        if (strcmp(words[1], kinds[at].name) == 0) {
            long members;
            do {
                members = 0;
#pragma omp parallel reduction(+ : members)
                kinds[at].run(), members++;
            } while (report(members));
            return 0;
        }
    }
    return 2;
}
