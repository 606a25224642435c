/* Four shapes of OpenMP program: kernels SHAPE ROUNDS. The output is the same for any team size. */
#include <omp.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CELLS = 1 << 16, MOST_THREADS = 4096 };
static double grids[2][CELLS + 2];

static void relax(long round, long cell) {
    const double *from = grids[round % 2];
    grids[1 - round % 2][cell] = (from[cell - 1] + from[cell] + from[cell + 1]) / 3;
}

static void short_regions(long rounds) {
    for (long round = 0; round < rounds; round++) {
#pragma omp parallel for
        for (long cell = 1; cell <= CELLS; cell++)
            relax(round, cell);
    }
}

static void barriers(long rounds) {
#pragma omp parallel
    for (long round = 0; round < rounds; round++) {
#pragma omp for
        for (long cell = 1; cell <= CELLS; cell++)
            relax(round, cell);
    }
}

/* Each thread waits for its neighbours, without telling the runtime. */
static void flags(long rounds) {
    static struct {
        _Alignas(64) atomic_long rounds;
    } done[MOST_THREADS];
#pragma omp parallel
    {
        long me = omp_get_thread_num(), team = omp_get_num_threads();
        for (long round = 0; round < rounds; round++) {
            while (done[(me + 1) % team].rounds < round || done[(me + team - 1) % team].rounds < round) {
            }
            for (long cell = 1 + CELLS * me / team; cell <= CELLS * (me + 1) / team; cell++)
                relax(round, cell);
            done[me].rounds = round + 1;
        }
    }
}

/* Each of five phases does half of its work serially, and half in regions. */
static void serial_phases(long rounds) {
    for (int phase = 0; phase < 5; phase++) {
        for (long round = 0; round < rounds / 10; round++)
            for (long cell = 1; cell <= CELLS; cell++)
                relax(round, cell);
        short_regions(rounds / 10);
    }
}

int main(int count, char **words) {
    static const struct {
        const char *name;
        void (*run)(long);
    } shapes[] = {
        {"regions", short_regions}, {"barriers", barriers}, {"flags", flags}, {"serial", serial_phases},
    };
    for (long cell = 1; cell <= CELLS; cell++)
        grids[0][cell] = 1 + cell * 7919 % 101;
    for (size_t at = 0; count == 3 && at < sizeof shapes / sizeof *shapes; at++) {
        if (strcmp(words[1], shapes[at].name) == 0) {
            shapes[at].run(atol(words[2]));
            return printf("%a\n", grids[0][CELLS / 2]) < 0;
        }
    }
    fputs("usage: kernels regions|barriers|flags|serial ROUNDS\n", stderr);
    return 2;
}
