/* Starts regions as Clang's code does. It prints their work or, given any argument, the team's size. */
#include "rounds.h"

#include <stdatomic.h>

struct location {
    int reserved[4];
    const char *source;
};
void __kmpc_fork_call(struct location *, int count, void (*body)(int *, int *), ...);
int omp_get_thread_num(void), omp_get_max_threads(void);

static atomic_long sum, team;
static long parts;

static void body(int *thread, int *bound) {
    (void)thread, (void)bound;
    sum += items(omp_get_thread_num(), parts);
    team++;
}

int main(int count, char **words) {
    (void)words;
    static struct location here = {{0, 2}, ";llvm.c;main;1;1;;"};
    parts = omp_get_max_threads();
    do {
        sum = team = 0;
        __kmpc_fork_call(&here, 0, body);
    } while (report(count > 1 ? team : sum));
}
