// C++ exceptions in threads that share a core, and in nested callbacks.
#include "cases.h"

#include <exception>

static minos_barrier *barrier;

static void meet() { OK(minos_barrier_wait(barrier, nullptr)); }

// Runs several threads on one core, each with a different number.
static void interleave(void *(*body)(void *)) {
    int numbers[] = {1, 2, 3, 4};
    minos_thread *threads[4];
    OK(minos_set_max_cores(1));
    OK(minos_barrier_create(&barrier, 4));
    for (int i = 0; i < 4; i++) threads[i] = spawn(body, &numbers[i]);
    for (minos_thread *thread : threads) join(thread);
}

static void a_handler_that_waits_rethrows_its_own_exception() {
    interleave([](void *number) {
        try {
            try {
                throw *static_cast<int *>(number);
            } catch (int) {
                meet();
                minos_yield();
                throw;
            }
        } catch (int caught) {
            CHECK(caught == *static_cast<int *>(number));
        }
        CHECK(!std::current_exception());
        return number;
    });
}

static void a_destructor_that_waits_counts_only_its_own_exception() {
    struct Waiter {
        ~Waiter() {
            meet();
            CHECK(std::uncaught_exceptions() == 1);
        }
    };
    interleave([](void *number) {
        try {
            Waiter waiter;
            throw 0;
        } catch (int) {
        }
        CHECK(std::uncaught_exceptions() == 0);
        return number;
    });
}

static void a_callback_starts_with_no_exception() {
    auto has_none = [](void *) { CHECK(!std::current_exception()); };
    try {
        throw 0;
    } catch (int) {
        OK(minos_fork_join(has_none, nullptr, has_none, nullptr));
        OK(minos_blocking(has_none, nullptr));
        CHECK(std::current_exception());
    }
}

int main(int argc, char **argv) {
    static const test_case cases[] = {
        CASE(a_handler_that_waits_rethrows_its_own_exception),
        CASE(a_destructor_that_waits_counts_only_its_own_exception),
        CASE(a_callback_starts_with_no_exception),
        {nullptr, nullptr},
    };
    return run_case(cases, argc > 1 ? argv[1] : nullptr);
}
