/* A thread for each CPU, with a barrier that never sleeps: spin_pool ROUNDS. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { ITEMS = 1 << 16 };
static uint64_t states[2][ITEMS];
static atomic_long arrivals;
static long threads, rounds;

static void *work(void *index) {
    long me = (intptr_t)index, first = ITEMS * me / threads, end = ITEMS * (me + 1) / threads;
    for (long round = 0; round < rounds; round++) {
        const uint64_t *old = states[round % 2];
        for (long item = first; item < end; item++)
            states[1 - round % 2][item] = old[item] * 48271 + (old[(item + 1) % ITEMS] >> 7) + item;
        arrivals++;
        while (arrivals < (round + 1) * threads) {
        }
    }
    return NULL;
}

int main(int count, char **words) {
    cpu_set_t cpus;
    if (count != 2 || sched_getaffinity(0, sizeof cpus, &cpus) != 0)
        return 2;
    threads = CPU_COUNT(&cpus);
    rounds = atol(words[1]);
    pthread_t pool[threads];
    for (intptr_t index = 0; index < threads; index++)
        if (pthread_create(&pool[index], NULL, work, (void *)index) != 0)
            return 1;
    for (long index = 0; index < threads; index++)
        pthread_join(pool[index], NULL);
    return printf("%ju\n", (uintmax_t)states[0][ITEMS / 2]) < 0;
}
