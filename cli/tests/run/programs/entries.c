/* Starts a region through each of libgomp's 17 entry points. It prints the sum of their work or, given
   any argument, the largest team from one of the 11 that compilers still call. */
#include "rounds.h"

#include <omp.h>
#include <stdatomic.h>

#define REGION void (*)(void *), void *, unsigned
void GOMP_parallel(REGION, unsigned), GOMP_parallel_start(REGION), GOMP_parallel_end(void);
void GOMP_parallel_sections(REGION, unsigned, unsigned), GOMP_parallel_sections_start(REGION, unsigned);

typedef void chunked_t(REGION, long, long, long, long, unsigned);
chunked_t GOMP_parallel_loop_static, GOMP_parallel_loop_dynamic, GOMP_parallel_loop_guided,
    GOMP_parallel_loop_nonmonotonic_dynamic, GOMP_parallel_loop_nonmonotonic_guided;
typedef void runtime_t(REGION, long, long, long, unsigned);
runtime_t GOMP_parallel_loop_runtime, GOMP_parallel_loop_nonmonotonic_runtime,
    GOMP_parallel_loop_maybe_nonmonotonic_runtime;
typedef void old_chunked_t(REGION, long, long, long, long);
old_chunked_t GOMP_parallel_loop_static_start, GOMP_parallel_loop_dynamic_start,
    GOMP_parallel_loop_guided_start;
void GOMP_parallel_loop_runtime_start(REGION, long, long, long);

bool GOMP_loop_runtime_next(long *, long *);
unsigned GOMP_sections_next(void);
void GOMP_loop_end_nowait(void), GOMP_sections_end_nowait(void);

enum { FIRST = 5, STEP = 7, CHUNK = 3, SECTIONS = 9 };
static atomic_long largest;

static void note_team(void) {
    if (omp_get_thread_num() == 0 && omp_get_num_threads() > largest)
        largest = omp_get_num_threads();
}

static void block(void *sum) {
    note_team();
    *(atomic_long *)sum += items(omp_get_thread_num(), omp_get_num_threads());
}

/* One body for every schedule, as a linker that folds identical code leaves it. */
static void loop(void *sum) {
    note_team();
    for (long at, end; GOMP_loop_runtime_next(&at, &end);)
        for (; at < end; at += STEP)
            *(atomic_long *)sum += item(at);
    GOMP_loop_end_nowait();
}

static void sections(void *sum) {
    note_team();
    for (unsigned section; (section = GOMP_sections_next());)
        *(atomic_long *)sum += item(section);
    GOMP_sections_end_nowait();
}

static long through_new_entries(void) {
    atomic_long sum = 0;
    GOMP_parallel(block, &sum, 0, 0);
    GOMP_parallel_sections(sections, &sum, 0, SECTIONS, 0);
    GOMP_parallel_loop_static(loop, &sum, 0, FIRST, ITEMS, STEP, CHUNK, 0);
    GOMP_parallel_loop_dynamic(loop, &sum, 0, FIRST, ITEMS, STEP, CHUNK, 0);
    GOMP_parallel_loop_guided(loop, &sum, 0, FIRST, ITEMS, STEP, CHUNK, 0);
    GOMP_parallel_loop_nonmonotonic_dynamic(loop, &sum, 0, FIRST, ITEMS, STEP, CHUNK, 0);
    GOMP_parallel_loop_nonmonotonic_guided(loop, &sum, 0, FIRST, ITEMS, STEP, CHUNK, 0);
    GOMP_parallel_loop_runtime(loop, &sum, 0, FIRST, ITEMS, STEP, 0);
    GOMP_parallel_loop_nonmonotonic_runtime(loop, &sum, 0, FIRST, ITEMS, STEP, 0);
    GOMP_parallel_loop_maybe_nonmonotonic_runtime(loop, &sum, 0, FIRST, ITEMS, STEP, 0);
    long reduced = 0;
    /* GOMP_parallel_reductions */
#pragma omp parallel reduction(task, + : reduced)
    {
        note_team();
        long part = omp_get_thread_num(), parts = omp_get_num_threads();
#pragma omp task in_reduction(+ : reduced)
        reduced += items(part, parts);
    }
    return sum + reduced;
}

#define OLD(start, body, ...) (start(body, &sum, 0, ##__VA_ARGS__), body(&sum), GOMP_parallel_end())

static long through_old_entries(void) {
    atomic_long sum = 0;
    OLD(GOMP_parallel_start, block);
    OLD(GOMP_parallel_sections_start, sections, SECTIONS);
    OLD(GOMP_parallel_loop_static_start, loop, FIRST, ITEMS, STEP, CHUNK);
    OLD(GOMP_parallel_loop_dynamic_start, loop, FIRST, ITEMS, STEP, CHUNK);
    OLD(GOMP_parallel_loop_guided_start, loop, FIRST, ITEMS, STEP, CHUNK);
    OLD(GOMP_parallel_loop_runtime_start, loop, FIRST, ITEMS, STEP);
    return sum;
}

int main(int count, char **words) {
    (void)words;
    long sum;
    do {
        largest = 0;
        sum = through_new_entries();
    } while (report(count > 1 ? largest : sum + through_old_entries()));
}
