/* What stable Rust cannot say: weak and unique symbols, and functions with variable arguments. */
#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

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

__attribute__((constructor)) static void load(void) {
    void (*const supervisor[])(void) = {
        minos_run_link,  minos_run_takes_turns, minos_run_enter,
        minos_run_leave, minos_run_may_shrink,  minos_run_inside,
    };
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
