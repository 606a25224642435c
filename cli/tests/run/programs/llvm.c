/* Starts regions as Clang's code does. It prints their work or, given any argument, the team's size.
   With `inactive`, they are within a region of one thread. */
#include "rounds.h"

#include <stdatomic.h>
#include <string.h>

struct location {
    int reserved[4];
    const char *source;
};
void __kmpc_fork_call(struct location *, int count, void (*body)(int *, int *), ...);
int __kmpc_global_thread_num(struct location *);
void __kmpc_serialized_parallel(struct location *, int thread);
int omp_get_thread_num(void), omp_get_max_threads(void);

static atomic_long sum, team;
static long parts;

static void body(int *thread, int *bound) {
    (void)thread, (void)bound;
    sum += items(omp_get_thread_num(), parts);
    team++;
}

int main(int count, char **words) {
    static struct location here = {{0, 2}, ";llvm.c;main;1;1;;"};
    parts = omp_get_max_threads();
    if (count > 1 && strcmp(words[1], "inactive") == 0)
        __kmpc_serialized_parallel(&here, __kmpc_global_thread_num(&here));
    do {
        sum = team = 0;
        __kmpc_fork_call(&here, 0, body);
    } while (report(count > 1 ? team : sum));
}
