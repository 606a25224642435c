/* What stable Rust cannot say: weak, hidden and unique symbols, and variable arguments. */
#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>

#define HIDDEN __attribute__((visibility("hidden")))
#define WEAK __attribute__((weak))

/* The loader gives every copy of the runtime the same word, even in libraries that are local. */
extern void *minos_openmp_scheduler;
__asm__(".pushsection .bss\n"
        ".globl minos_openmp_scheduler\n"
        ".type minos_openmp_scheduler, %gnu_unique_object\n"
        ".size minos_openmp_scheduler, 8\n"
        ".balign 8\n"
        "minos_openmp_scheduler: .zero 8\n"
        ".popsection");

/* src/supervisor.rs has their types. */
WEAK void minos_run_link(void), minos_run_takes_turns(void), minos_run_enter(void);
WEAK void minos_run_leave(void), minos_run_may_shrink(void), minos_run_inside(void);

void minos_openmp_load(void **scheduler, void (*const supervisor[])(void));
size_t minos_openmp_doacross_depth(void);
void minos_openmp_doacross_wait(const uint64_t *iteration);

static long (*libc_syscall)(long, ...);

struct destructor {
    void (*destroy)(void *);
    void *value;
    struct destructor *earlier;
};

/* Holds each thread's latest. */
static pthread_key_t destructors;

static void run_destructors(void *latest) {
    for (struct destructor *next = latest, own; next; next = own.earlier) {
        own = *next;
        free(next);
        own.destroy(own.value);
    }
}

/* Rust calls this for its thread-locals. glibc's takes the loader's lock, which a library's
   constructor holds while it waits for its team. */
HIDDEN int __cxa_thread_atexit_impl(void (*destroy)(void *), void *value, void *library) {
    (void)library;
    struct destructor *own = malloc(sizeof *own);
    if (!own)
        return -1;
    *own = (struct destructor){destroy, value, pthread_getspecific(destructors)};
    return pthread_setspecific(destructors, own);
}

__attribute__((constructor)) static void load(void) {
    void (*const supervisor[])(void) = {
        minos_run_link,  minos_run_takes_turns, minos_run_enter,
        minos_run_leave, minos_run_may_shrink,  minos_run_inside,
    };
    if (pthread_key_create(&destructors, run_destructors))
        destructors = -1;
    libc_syscall = dlsym(dlopen(LIBC_SO, RTLD_LAZY | RTLD_NOLOAD), "syscall");
    minos_openmp_load(&minos_openmp_scheduler, supervisor);
}

/* The library that `minos run` preloads would take the runtime's pins for the program's own. */
HIDDEN long syscall(long number, long a, long b, long c, long d, long e, long f) {
    return libc_syscall(number, a, b, c, d, e, f);
}

#define DOACROSS_WAIT(name, type)                                                                  \
    void name(type first, ...) {                                                                   \
        size_t depth = minos_openmp_doacross_depth();                                              \
        uint64_t iteration[depth + 1];                                                             \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        for (size_t at = 0; at < depth; at++)                                                      \
            iteration[at] = at ? va_arg(rest, type) : first;                                       \
        va_end(rest);                                                                              \
        minos_openmp_doacross_wait(iteration);                                                     \
    }
DOACROSS_WAIT(GOMP_doacross_wait, long)
DOACROSS_WAIT(GOMP_doacross_ull_wait, unsigned long long)
