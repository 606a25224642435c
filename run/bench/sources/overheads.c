/* overheads CONSTRUCT COUNT has a team go through it that many times, around very little work. */
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define OMP(clauses) _Pragma(#clauses)
#define REPEAT for (long round = 0; round < rounds; round++)

static long sum;

/* About a nanosecond a step, wherever the loop lies in memory. */
static void work(long steps) {
    for (unsigned long value = 1; steps-- > 0; value *= value)
        __asm__ volatile("" : "+r"(value));
}

enum { LITTLE = 20 };

static void parallel(long rounds) {
    REPEAT OMP(omp parallel) work(LITTLE);
}

static void barrier(long rounds) {
    OMP(omp parallel) REPEAT {
        work(LITTLE);
        OMP(omp barrier)
    }
}

static void static_loop(long rounds) {
    OMP(omp parallel) REPEAT {
        OMP(omp for) for (int each = 0; each < omp_get_num_threads(); each++) work(LITTLE);
    }
}

static void dynamic_loop(long rounds) {
    OMP(omp parallel) REPEAT {
        OMP(omp for schedule(dynamic)) for (int each = 0; each < 32; each++) work(LITTLE);
    }
}

static void reduction(long rounds) {
    REPEAT OMP(omp parallel reduction(+ : sum)) work(LITTLE), sum++;
}

static void critical(long rounds) {
    OMP(omp parallel) REPEAT {
        OMP(omp critical) work(LITTLE);
    }
}

static void task(long rounds) {
    OMP(omp parallel) REPEAT {
        OMP(omp task) work(LITTLE);
        if (round % 8 == 7) {
            OMP(omp taskwait)
        }
    }
}

/* One thread would meet a barrier about every five microseconds. */
static void short_rounds(long rounds) {
    OMP(omp parallel) REPEAT {
        OMP(omp for) for (int each = 0; each < 8; each++) work(750);
    }
}

int main(int count, char **words) {
    static const struct {
        const char *name;
        void (*run)(long);
    } constructs[] = {
        {"parallel", parallel},   {"barrier", barrier},   {"for", static_loop}, {"dynamic", dynamic_loop},
        {"reduction", reduction}, {"critical", critical}, {"task", task},       {"rounds", short_rounds},
    };
    for (size_t at = 0; count == 3 && at < sizeof constructs / sizeof *constructs; at++) {
        if (strcmp(words[1], constructs[at].name) == 0) {
            constructs[at].run(atol(words[2]));
            return 0;
        }
    }
    fputs("usage: overheads parallel|barrier|for|dynamic|reduction|critical|task|rounds COUNT\n", stderr);
    return 2;
}
