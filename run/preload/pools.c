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
        struct team *team = claim_team();
        if (team) {
            /* The pool outlives the thread that happens to start it. */
            atomic_store(&team->tid, getpid());
            atomic_store(&team->activity, POOL);
        }
    }
    return next_pthread_create()(thread, attributes, start, argument);
}
