/* Each way in which a call can fail, and that the program can go on afterwards. */
#define _GNU_SOURCE
#include "cases.h"

#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static minos_mutex *mutex;
static minos_cond *cond;
static minos_barrier *barrier;

static void *echo(void *data) { return data; }
static void nothing(void *data) { (void)data; }

static void *wait_at_barrier(void *data) {
    OK(minos_barrier_wait(barrier, NULL));
    return data;
}

static void null_pointers_are_refused(void) {
    enum { NUL = MINOS_ERROR_NULL };
    minos_thread *thread = (minos_thread *)&thread;
    OK(minos_mutex_create(&mutex));
    OK(minos_cond_create(&cond));

    GIVES(NUL, minos_set_name(NULL));
    GIVES(NUL, minos_spawn(NULL, echo, NULL));
    GIVES(NUL, minos_spawn(&thread, NULL, NULL));
    CHECK(thread == NULL);
    GIVES(NUL, minos_thread_join(NULL, NULL));
    GIVES(NUL, minos_thread_detach(NULL));
    GIVES(NUL, minos_blocking(NULL, NULL));
    GIVES(NUL, minos_fork_join(NULL, NULL, nothing, NULL));
    GIVES(NUL, minos_fork_join(nothing, NULL, NULL, NULL));
    GIVES(NUL, minos_parallel_for(0, 1, NULL, NULL));
    GIVES(NUL, minos_mutex_create(NULL));
    GIVES(NUL, minos_mutex_destroy(NULL));
    GIVES(NUL, minos_mutex_lock(NULL));
    GIVES(NUL, minos_mutex_trylock(NULL));
    GIVES(NUL, minos_mutex_unlock(NULL));
    GIVES(NUL, minos_cond_create(NULL));
    GIVES(NUL, minos_cond_destroy(NULL));
    GIVES(NUL, minos_cond_wait(NULL, mutex));
    GIVES(NUL, minos_cond_wait(cond, NULL));
    GIVES(NUL, minos_cond_wait_for(NULL, mutex, 0));
    GIVES(NUL, minos_cond_wait_for(cond, NULL, 0));
    GIVES(NUL, minos_cond_signal(NULL));
    GIVES(NUL, minos_cond_broadcast(NULL));
    GIVES(NUL, minos_barrier_create(NULL, 1));
    GIVES(NUL, minos_barrier_destroy(NULL));
    GIVES(NUL, minos_barrier_wait(NULL, NULL));
    GIVES(NUL, minos_grant(NULL, NULL, NULL, 1, NULL));
    GIVES(NUL, minos_max_cores(NULL));
}

static void a_refused_option_leaves_the_earlier_value(void) {
    OK(minos_set_max_cores(8192));
    OK(minos_set_max_cores(3));
    OK(minos_set_weight(0.01));
    OK(minos_set_weight(100));
    OK(minos_set_stack_size(1 << 30));
    OK(minos_set_stack_size(64 << 10));
    OK(minos_set_name("not UTF-8: \xff"));

    GIVES(MINOS_ERROR_RANGE, minos_set_name(""));
    GIVES(MINOS_ERROR_RANGE, minos_set_max_cores(0));
    GIVES(MINOS_ERROR_RANGE, minos_set_max_cores(8193));
    GIVES(MINOS_ERROR_RANGE, minos_set_weight(0));
    GIVES(MINOS_ERROR_RANGE, minos_set_weight(101));
    GIVES(MINOS_ERROR_RANGE, minos_set_weight(NAN));
    GIVES(MINOS_ERROR_RANGE, minos_set_stack_size((64 << 10) - 1));
    GIVES(MINOS_ERROR_RANGE, minos_set_stack_size(SIZE_MAX));

    size_t cores;
    OK(minos_max_cores(&cores));
    CHECK(cores == 3);
}

static void options_are_refused_after_the_start(void) {
    OK(minos_mutex_create(&mutex));
    OK(minos_mutex_lock(mutex));
    OK(minos_blocking(nothing, NULL));
    minos_yield();
    OK(minos_set_name("in time"));

    join(spawn(echo, NULL));
    GIVES(MINOS_ERROR_STARTED, minos_set_name("late"));
    GIVES(MINOS_ERROR_STARTED, minos_set_max_cores(1));
    GIVES(MINOS_ERROR_STARTED, minos_set_weight(1));
    GIVES(MINOS_ERROR_STARTED, minos_set_stack_size(1 << 20));
}

static void a_barrier_needs_a_thread(void) {
    barrier = (minos_barrier *)&barrier;
    GIVES(MINOS_ERROR_RANGE, minos_barrier_create(&barrier, 0));
    CHECK(barrier == NULL);
}

static void trespass(void *data) {
    (void)data;
    GIVES(MINOS_ERROR_NOT_OWNER, minos_mutex_unlock(mutex));
    GIVES(MINOS_ERROR_NOT_OWNER, minos_cond_wait(cond, mutex));
    GIVES(MINOS_ERROR_BUSY, minos_mutex_trylock(mutex));
}

static void *trespassing_thread(void *data) {
    trespass(data);
    return NULL;
}

static void *own_and_invite_trespass(void *data) {
    GIVES(MINOS_ERROR_NOT_OWNER, minos_mutex_unlock(mutex));
    OK(minos_mutex_lock(mutex));
    join(spawn(trespassing_thread, NULL));
    OK(minos_fork_join(trespass, NULL, trespass, NULL));
    OK(minos_blocking(trespass, NULL));
    GIVES(MINOS_ERROR_DEADLOCK, minos_mutex_lock(mutex));
    GIVES(MINOS_ERROR_BUSY, minos_mutex_trylock(mutex));
    GIVES(MINOS_ERROR_BUSY, minos_mutex_destroy(mutex));
    OK(minos_mutex_unlock(mutex));
    GIVES(MINOS_ERROR_NOT_OWNER, minos_mutex_unlock(mutex));
    return data;
}

static void a_mutex_belongs_to_a_thread_and_not_to_its_worker(void) {
    OK(minos_set_max_cores(1));
    OK(minos_mutex_create(&mutex));
    OK(minos_cond_create(&cond));
    own_and_invite_trespass(NULL);
    join(spawn(own_and_invite_trespass, NULL));
    OK(minos_mutex_destroy(mutex));
}

static void a_wait_that_times_out_holds_the_mutex(void) {
    OK(minos_mutex_create(&mutex));
    OK(minos_cond_create(&cond));
    OK(minos_mutex_lock(mutex));
    GIVES(MINOS_ERROR_TIMED_OUT, minos_cond_wait_for(cond, mutex, 1000));
    OK(minos_mutex_unlock(mutex));
    OK(minos_cond_destroy(cond));
}

static void *wait_on_cond(void *is_waiting) {
    OK(minos_mutex_lock(mutex));
    *(bool *)is_waiting = true;
    OK(minos_cond_wait_for(cond, mutex, UINT64_MAX));
    OK(minos_mutex_unlock(mutex));
    return NULL;
}

static void a_cond_and_its_mutex_are_busy_until_the_waiter_is_woken(void) {
    OK(minos_mutex_create(&mutex));
    OK(minos_cond_create(&cond));
    bool is_waiting = false;
    minos_thread *waiter = spawn(wait_on_cond, &is_waiting);
    for (bool seen = false; !seen; minos_yield()) {
        OK(minos_mutex_lock(mutex));
        seen = is_waiting;
        OK(minos_mutex_unlock(mutex));
    }
    GIVES(MINOS_ERROR_BUSY, minos_cond_destroy(cond));
    GIVES(MINOS_ERROR_BUSY, minos_mutex_destroy(mutex));

    OK(minos_mutex_lock(mutex));
    OK(minos_cond_broadcast(cond));
    OK(minos_cond_destroy(cond));
    OK(minos_mutex_unlock(mutex));
    join(waiter);
    OK(minos_mutex_destroy(mutex));
}

static atomic_int arriving;

static void *name_kernel_thread_and_wait(void *data) {
    /* The first allocation may sleep. After it, only the barrier does. */
    void *volatile first = malloc(1);
    free(first);
    arriving = gettid();
    return wait_at_barrier(data);
}

static bool is_asleep(pid_t thread) {
    char path[64], state;
    sprintf(path, "/proc/self/task/%d/stat", thread);
    FILE *file = fopen(path, "r");
    CHECK(file && fscanf(file, "%*d (%*[^)]) %c", &state) == 1 && fclose(file) == 0);
    return state == 'S';
}

static void a_barrier_is_busy_until_its_round_ends(void) {
    /* Asking too early would destroy the barrier, and only a plain thread can be seen to wait. */
    pthread_t first;
    OK(minos_barrier_create(&barrier, 2));
    CHECK(pthread_create(&first, NULL, name_kernel_thread_and_wait, NULL) == 0);
    while (!arriving || !is_asleep(arriving)) minos_yield();
    GIVES(MINOS_ERROR_BUSY, minos_barrier_destroy(barrier));
    join(spawn(wait_at_barrier, NULL));
    /* The first may still be inside its call. */
    OK(minos_barrier_destroy(barrier));
    CHECK(pthread_join(first, NULL) == 0);
}

static void *join_self(void *self) {
    wait_at_barrier(NULL);
    GIVES(MINOS_ERROR_DEADLOCK, minos_thread_join(*(minos_thread **)self, NULL));
    return wait_at_barrier(self);
}

static void a_thread_cannot_join_itself(void) {
    OK(minos_barrier_create(&barrier, 2));
    minos_thread *thread;
    OK(minos_spawn(&thread, join_self, &thread));
    wait_at_barrier(NULL);
    wait_at_barrier(NULL);
    CHECK(join(thread) == &thread);
}

static void a_fork_child_starts_over_without_its_parents_threads(void) {
    OK(minos_set_max_cores(3));
    OK(minos_barrier_create(&barrier, 2));
    minos_thread *parents = spawn(wait_at_barrier, NULL);
    pid_t child = fork();
    if (child == 0) {
        GIVES(MINOS_ERROR_FORKED, minos_thread_join(parents, NULL));
        OK(minos_thread_detach(parents));
        OK(minos_set_name("child"));
        CHECK(join(spawn(echo, &child)) == &child);
        size_t cores;
        OK(minos_max_cores(&cores));
        CHECK(cores == 3);
        exit(EXIT_SUCCESS);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    wait_at_barrier(NULL);
    join(parents);
}

/* Returns the limit that was in force. */
static rlim_t limit(int resource, rlim_t value) {
    struct rlimit limits;
    CHECK(getrlimit(resource, &limits) == 0);
    rlim_t before = limits.rlim_cur;
    limits.rlim_cur = value;
    CHECK(setrlimit(resource, &limits) == 0);
    return before;
}

static void a_start_that_fails_can_be_tried_again(void) {
    minos_thread *thread;
    rlim_t descriptors = limit(RLIMIT_NOFILE, 0);
    GIVES(MINOS_ERROR_RESOURCES, minos_spawn(&thread, echo, NULL));
    GIVES(MINOS_ERROR_RESOURCES, minos_fork_join(nothing, NULL, nothing, NULL));
    limit(RLIMIT_NOFILE, descriptors);
    OK(minos_set_name("second try"));
    CHECK(join(spawn(echo, &thread)) == &thread);
}

static atomic_size_t started;

static void *queue_for_mutex(void *data) {
    started++;
    OK(minos_mutex_lock(mutex));
    OK(minos_mutex_unlock(mutex));
    return data;
}

static void every_spawn_that_succeeds_gets_a_stack(void) {
    enum { MOST = 32 };
    size_t stack = (size_t)1 << 30;
    OK(minos_set_stack_size(stack));
    OK(minos_set_max_cores(2));
    OK(minos_mutex_create(&mutex));
    /* The fraction leaves room for the heap. */
    limit(RLIMIT_AS, MOST * stack + stack * 9 / 10);

    /* The second round shows that stacks come back. */
    for (int round = 0; round < 2; round++) {
        minos_thread *threads[MOST];
        size_t count = 0;
        int code = MINOS_OK;
        started = 0;
        OK(minos_mutex_lock(mutex));
        while (count < MOST && !(code = minos_spawn(&threads[count], queue_for_mutex, NULL)))
            count++;
        GIVES(MINOS_ERROR_RESOURCES, code);
        CHECK(count > 0 && threads[count] == NULL);
        while (started < count) minos_yield();
        OK(minos_fork_join(nothing, NULL, nothing, NULL));
        OK(minos_mutex_unlock(mutex));
        while (count > 0) join(threads[--count]);
    }
}

static void each_code_has_its_own_message(void) {
    const char *unknown = minos_strerror(-1);
    CHECK(strcmp(unknown, minos_strerror(INT_MAX)) == 0);
    for (int code = MINOS_OK; code <= MINOS_ERROR_INTERNAL; code++)
        for (int other = -1; other < code; other++)
            CHECK(strcmp(minos_strerror(code), minos_strerror(other)) != 0);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        CASE(null_pointers_are_refused),
        CASE(a_refused_option_leaves_the_earlier_value),
        CASE(options_are_refused_after_the_start),
        CASE(a_barrier_needs_a_thread),
        CASE(a_mutex_belongs_to_a_thread_and_not_to_its_worker),
        CASE(a_wait_that_times_out_holds_the_mutex),
        CASE(a_cond_and_its_mutex_are_busy_until_the_waiter_is_woken),
        CASE(a_barrier_is_busy_until_its_round_ends),
        CASE(a_thread_cannot_join_itself),
        CASE(a_fork_child_starts_over_without_its_parents_threads),
        CASE(a_start_that_fails_can_be_tried_again),
        CASE(every_spawn_that_succeeds_gets_a_stack),
        CASE(each_code_has_its_own_message),
        {NULL, NULL},
    };
    return run_case(cases, argc > 1 ? argv[1] : NULL);
}
