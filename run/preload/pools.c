/* OpenBLAS's own threads spin for each other as an OpenMP team does, but announce no regions. The
   supervisor counts such a pool as a team while its threads run. */
#include "preload.h"

#include <pthread.h>
#include <unistd.h>

HIDES(pthread_create)

EXPORT int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *),
                          void *argument) {
    static _Atomic pid_t announced_by;
    if (is_named(object_at(start), "openblas") && announced_by != getpid()) {
        announced_by = getpid();
        /* Whoever calls the pool spins for it, and that may be a member of a team. */
        excuse(start);
        struct team *team = claim_for_process(TEAM);
        if (team)
            atomic_store(&team->activity, POOL);
    }
    return next_pthread_create()(thread, attributes, start, argument);
}
