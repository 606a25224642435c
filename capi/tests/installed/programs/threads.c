/* What the calls do when they are used as intended. */
#define _GNU_SOURCE
#include "cases.h"

#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdatomic.h>
#include <unistd.h>

enum { THREADS = 50, ROUNDS = 20 };

static minos_mutex *mutex;
static minos_cond *cond;
static minos_barrier *barrier;

/* Runs THREADS threads, numbered from 0, and checks that each returns its number. */
static void run_threads(void *(*body)(void *)) {
    minos_thread *threads[THREADS];
    for (intptr_t i = 0; i < THREADS; i++) threads[i] = spawn(body, (void *)i);
    for (intptr_t i = 0; i < THREADS; i++) CHECK(join(threads[i]) == (void *)i);
}

static void visit(size_t index, void *visits) { ((atomic_int *)visits)[index]++; }

static void a_loop_visits_each_index_once(void) {
    static atomic_int visits[1000];
    OK(minos_parallel_for(10, 990, visit, visits));
    OK(minos_parallel_for(5, 5, visit, visits));
    OK(minos_parallel_for(7, 3, visit, visits));
    for (int i = 0; i < 1000; i++) CHECK(visits[i] == (i >= 10 && i < 990));
}

static void fibonacci(void *data) {
    int *n = data, a = *n - 1, b = *n - 2;
    if (*n < 2) return;
    OK(minos_fork_join(fibonacci, &a, fibonacci, &b));
    *n = a + b;
}

static void fork_joins_nest(void) {
    int n = 20;
    fibonacci(&n);
    CHECK(n == 6765);
}

static atomic_int arrivals, leaders;

static void *pass_rounds(void *number) {
    for (int round = 1; round <= ROUNDS; round++) {
        bool is_leader;
        arrivals++;
        OK(minos_barrier_wait(barrier, &is_leader));
        CHECK(arrivals >= round * THREADS);
        leaders += is_leader;
    }
    return number;
}

static void a_barrier_holds_more_threads_than_cores_and_picks_one_leader(void) {
    OK(minos_barrier_create(&barrier, THREADS));
    run_threads(pass_rounds);
    CHECK(leaders == ROUNDS);
    OK(minos_barrier_destroy(barrier));
}

static int total;

static void *add_slowly(void *number) {
    for (int round = 0; round < ROUNDS; round++) {
        OK(minos_mutex_lock(mutex));
        int before = total;
        minos_yield();
        minos_checkpoint();
        total = before + 1;
        OK(minos_mutex_unlock(mutex));
    }
    return number;
}

static void a_mutex_excludes_threads_of_both_kinds_across_waits(void) {
    pthread_t plain;
    OK(minos_mutex_create(&mutex));
    CHECK(pthread_create(&plain, NULL, add_slowly, NULL) == 0);
    run_threads(add_slowly);
    CHECK(pthread_join(plain, NULL) == 0);
    CHECK(total == (THREADS + 1) * ROUNDS);
}

static void *announce(void *is_done) {
    minos_sleep(1000);
    OK(minos_mutex_lock(mutex));
    *(bool *)is_done = true;
    OK(minos_cond_signal(cond));
    OK(minos_mutex_unlock(mutex));
    return NULL;
}

static void a_detached_thread_runs_on_and_signals(void) {
    bool is_done = false;
    OK(minos_mutex_create(&mutex));
    OK(minos_cond_create(&cond));
    OK(minos_mutex_trylock(mutex));
    OK(minos_thread_detach(spawn(announce, &is_done)));
    while (!is_done) OK(minos_cond_wait(cond, mutex));
    OK(minos_mutex_unlock(mutex));
    /* The other thread may still be inside its unlock. */
    OK(minos_mutex_destroy(mutex));
    OK(minos_cond_destroy(cond));
}

static int pipe_ends[2];

static void read_byte(void *byte) { CHECK(read(pipe_ends[0], byte, 1) == 1); }

static void *write_byte(void *data) {
    CHECK(write(pipe_ends[1], "!", 1) == 1);
    return data;
}

static void *read_from_later_thread(void *byte) {
    minos_thread *writer = spawn(write_byte, NULL);
    OK(minos_blocking(read_byte, byte));
    return join(writer);
}

static void a_blocking_call_lets_the_only_core_run_another_thread(void) {
    char byte = 0;
    OK(minos_set_max_cores(1));
    CHECK(pipe(pipe_ends) == 0);
    join(spawn(read_from_later_thread, &byte));
    CHECK(byte == '!');
}

static void add_to_errno(void *data) {
    (void)data;
    errno += 1000;
}

static void *keep_errno(void *number) {
    int own = (int)(intptr_t)number + 1;
    errno = own;
    OK(minos_barrier_wait(barrier, NULL));
    minos_yield();
    minos_sleep(1000);
    OK(minos_fork_join(add_to_errno, NULL, add_to_errno, NULL));
    CHECK(errno == own);
    OK(minos_blocking(add_to_errno, NULL));
    CHECK(errno == own + 1000);
    return number;
}

static void errno_survives_waits_and_comes_back_from_a_blocking_call(void) {
    OK(minos_barrier_create(&barrier, THREADS));
    errno = EDOM;
    run_threads(keep_errno);
    CHECK(errno == EDOM);
}

static _Thread_local int local;

static void set_local_and_wait(void *number) {
    local = *(int *)number;
    OK(minos_barrier_wait(barrier, NULL));
    OK(minos_barrier_wait(barrier, NULL));
    CHECK(local == *(int *)number);
}

static void halves_that_wait_for_each_other_have_their_own_thread_locals(void) {
    int first = 1, second = 2;
    OK(minos_set_max_cores(1));
    OK(minos_barrier_create(&barrier, 2));
    OK(minos_fork_join(set_local_and_wait, &first, set_local_and_wait, &second));
    CHECK(local == first);
}

static void *jump_after_waiting(void *number) {
    jmp_buf start;
    if (setjmp(start)) return number;
    OK(minos_barrier_wait(barrier, NULL));
    longjmp(start, 1);
}

static void longjmp_works_within_a_callback_and_across_a_wait(void) {
    OK(minos_barrier_create(&barrier, THREADS));
    run_threads(jump_after_waiting);
}

static void the_grant_lists_no_more_cpus_than_fit(void) {
    static uint32_t cpus[8193];
    size_t cores, count, most;
    bool is_managed;
    memset(cpus, 0xff, sizeof cpus);
    /* A job that is just joining the daemon holds nothing for a moment. */
    for (count = 0; count == 0; minos_yield()) OK(minos_grant(NULL, NULL, cpus, 1, &count));
    CHECK(cpus[0] != UINT32_MAX && cpus[1] == UINT32_MAX);

    for (cores = 0; cores == 0; minos_yield()) OK(minos_grant(&cores, &is_managed, cpus, 8192, &count));
    OK(minos_max_cores(&most));
    CHECK(most >= 1);
    CHECK(cpus[count - 1] != UINT32_MAX && cpus[count] == UINT32_MAX);
    CHECK(!is_managed || count == cores);
}

static void the_library_has_the_headers_version(void) {
    char version[32];
    sprintf(version, "%d.%d.%d", MINOS_VERSION_MAJOR, MINOS_VERSION_MINOR, MINOS_VERSION_PATCH);
    CHECK(strcmp(version, minos_version()) == 0);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        CASE(a_loop_visits_each_index_once),
        CASE(fork_joins_nest),
        CASE(a_barrier_holds_more_threads_than_cores_and_picks_one_leader),
        CASE(a_mutex_excludes_threads_of_both_kinds_across_waits),
        CASE(a_detached_thread_runs_on_and_signals),
        CASE(a_blocking_call_lets_the_only_core_run_another_thread),
        CASE(errno_survives_waits_and_comes_back_from_a_blocking_call),
        CASE(halves_that_wait_for_each_other_have_their_own_thread_locals),
        CASE(longjmp_works_within_a_callback_and_across_a_wait),
        CASE(the_grant_lists_no_more_cpus_than_fit),
        CASE(the_library_has_the_headers_version),
        {NULL, NULL},
    };
    return run_case(cases, argc > 1 ? argv[1] : NULL);
}
