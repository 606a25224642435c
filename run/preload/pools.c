/* OpenBLAS's own threads spin for each other as an OpenMP team does, but announce no regions. The
   supervisor counts such a pool as a team while its threads run. */
#include "preload.h"

#include <dlfcn.h>
#include <pthread.h>
#include <unistd.h>

EXPORT int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *),
                          void *argument) {
    static _Atomic(__typeof__(pthread_create) *) next;
    static _Atomic pid_t announced_by;
    if (!next)
        next = dlsym(RTLD_NEXT, "pthread_create");
    if (announced_by != getpid() && lies_in(start, "openblas")) {
        announced_by = getpid();
        struct team *team = claim_team();
        if (team) {
            /* The pool outlives the thread that happens to start it. */
            atomic_store(&team->tid, getpid());
            atomic_store(&team->activity, POOL);
        }
    }
    return next(thread, attributes, start, argument);
}
