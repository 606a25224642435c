/* The threads of OpenBLAS's own pool, and those of a libgomp that has not been replaced, spin for each
   other but announce no regions. The supervisor counts such a pool as a team while its threads run. */
#include "preload.h"

#include <pthread.h>
#include <unistd.h>

HIDES(pthread_create)

EXPORT int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *),
                          void *argument) {
    static _Atomic pid_t announced_by;
    struct object library = object_at(start);
    bool is_openblas = is_named(library, "openblas");
    /* Minos's runtime and LLVM's may go by that name too. They are excused before they start a thread. */
    bool is_libgomp = is_named(library, "libgomp") && !is_excused((uintptr_t)start);
    /* Whoever calls the pool spins for it, and that may be a member of a team. */
    if (is_openblas)
        excuse(start);
    if ((is_openblas || is_libgomp) && announced_by != getpid()) {
        announced_by = getpid();
        struct team *team = claim_for_process(TEAM);
        if (team)
            atomic_store(&team->activity, POOL);
    }
    return next_pthread_create()(thread, attributes, start, argument);
}
