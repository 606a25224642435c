/* A test program is a list of cases. It runs the one that its argument names, or lists them. */
#include <minos.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(__LINE__, #condition, "is false"))
#define GIVES(code, call) expect(__LINE__, #call, code, call)
#define OK(call) GIVES(MINOS_OK, call)
#define CASE(name) {#name, name}

struct test_case {
    const char *name;
    void (*run)(void);
};

static inline void fail(int line, const char *code, const char *outcome) {
    fprintf(stderr, "line %d: %s: %s\n", line, code, outcome);
    _Exit(EXIT_FAILURE);
}

static inline void expect(int line, const char *call, int expected, int actual) {
    if (actual != expected) fail(line, call, minos_strerror(actual));
}

static inline minos_thread *spawn(void *(*body)(void *), void *data) {
    minos_thread *thread;
    OK(minos_spawn(&thread, body, data));
    return thread;
}

static inline void *join(minos_thread *thread) {
    void *result;
    OK(minos_thread_join(thread, &result));
    return result;
}

/* The list ends with a null name. */
static inline int run_case(const struct test_case *cases, const char *name) {
    for (; cases->name; cases++) {
        if (!name) {
            puts(cases->name);
        } else if (strcmp(name, cases->name) == 0) {
            cases->run();
            return EXIT_SUCCESS;
        }
    }
    return name ? EXIT_FAILURE : EXIT_SUCCESS;
}
