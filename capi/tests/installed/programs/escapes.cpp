// Callbacks that do not end by returning. Each case must abort.
#include "cases.h"

#include <pthread.h>
#include <sys/resource.h>

static void throws(void *) { throw 0; }

static void exception_from_a_thread() {
    join(spawn([](void *) -> void * { throw 0; }, nullptr));
}

static void exception_from_a_fork_join() { minos_fork_join([](void *) {}, nullptr, throws, nullptr); }

static void exception_from_a_loop() {
    minos_parallel_for(0, 1, [](size_t, void *) { throw 0; }, nullptr);
}

static void exception_from_a_blocking_call() { minos_blocking(throws, nullptr); }

static void pthread_exit_from_a_thread() {
    join(spawn([](void *) -> void * { pthread_exit(nullptr); }, nullptr));
}

int main(int argc, char **argv) try {
    static const test_case cases[] = {
        CASE(exception_from_a_thread),
        CASE(exception_from_a_fork_join),
        CASE(exception_from_a_loop),
        CASE(exception_from_a_blocking_call),
        CASE(pthread_exit_from_a_thread),
        {nullptr, nullptr},
    };
    rlimit no_core_file = {0, 0};
    CHECK(setrlimit(RLIMIT_CORE, &no_core_file) == 0);
    return run_case(cases, argc > 1 ? argv[1] : nullptr);
} catch (int) {
    return EXIT_FAILURE;
}
