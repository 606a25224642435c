/* Prints which switch its threads get, and then uses the feature that a macro names, if any. */
#define _GNU_SOURCE
/* `stderr` is data, and with none imported a linker may leave the program's hash table empty. */
#include <stdio.h>
#undef fprintf
#define fprintf(file, ...) dprintf(2, __VA_ARGS__)
#include "cases.h"

#include "carried.h"

#if defined ROBUST || defined INHERITING || defined SHARED_MUTEX
static pthread_mutex_t mutex;
static int total;

static void *add_slowly(void *data) {
    CHECK(pthread_mutex_lock(&mutex) == 0);
    int before = total;
    minos_yield();
    minos_sleep(1000);
    total = before + 1;
    CHECK(pthread_mutex_unlock(&mutex) == 0);
    return data;
}

static void use_feature(void) {
    enum { THREADS = 8 };
    pthread_mutexattr_t kind;
    CHECK(pthread_mutexattr_init(&kind) == 0);
#if defined ROBUST
    CHECK(pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST) == 0);
#elif defined INHERITING
    CHECK(pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT) == 0);
#else
    CHECK(pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED) == 0);
#endif
    CHECK(pthread_mutex_init(&mutex, &kind) == 0);
    minos_thread *threads[THREADS];
    for (int i = 0; i < THREADS; i++) threads[i] = spawn(add_slowly, NULL);
    for (int i = 0; i < THREADS; i++) join(threads[i]);
    CHECK(total == THREADS);
}
#elif defined SHARED_RWLOCK
static void use_feature(void) {
    pthread_rwlockattr_t kind;
    CHECK(pthread_rwlockattr_init(&kind) == 0);
    CHECK(pthread_rwlockattr_setpshared(&kind, PTHREAD_PROCESS_SHARED) == 0);
}
#elif defined OVERRUN
static void use_feature(void) {
    volatile char bytes[8];
    volatile size_t index = sizeof bytes;
    minos_sleep(1000);
    bytes[index] = 0;
}
#else
static void use_feature(void) {}
#endif

static void *report(void *data) {
    const char *line = is_carried() ? "fast\n" : "plain\n";
    CHECK(write(STDOUT_FILENO, line, strlen(line)) > 0);
    use_feature();
    return data;
}

int main(void) { join(spawn(report, NULL)); }
