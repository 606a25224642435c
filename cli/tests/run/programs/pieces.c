/* A library like OpenBLAS's OpenMP build: every piece spins until all have started. */
#include "rounds.h"

#include <omp.h>
#include <sched.h>
#include <stdatomic.h>

long one_round(void) {
    long pieces = omp_get_max_threads(), sum = 0;
    atomic_long started = 0;
#pragma omp parallel for reduction(+ : sum)
    for (long piece = 0; piece < pieces; piece++) {
        for (started++; started < pieces;)
            sched_yield();
        sum += items(piece, pieces);
    }
    return sum;
}
