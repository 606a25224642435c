/* A library like a Python extension. If its region starts in a runtime other than its own, every
   thread takes itself for a team of one and does all the work. */
#include "rounds.h"

#include <dlfcn.h>
#include <omp.h>

long one_round(void) {
    long sum = 0;
#pragma omp parallel reduction(+ : sum)
    {
#pragma omp for schedule(dynamic, 50)
        for (long at = 0; at < ITEMS; at++)
            sum += item(at);
    }
    return sum;
}

/* Runs while the loader's lock is held. */
__attribute__((constructor)) static void load(void) {
    /* libgomp's threads cannot survive its unloading. */
    dlopen(RUNTIME, RTLD_LAZY | RTLD_NODELETE);
#pragma omp parallel num_threads(2)
    if (omp_get_thread_num() == 1)
        one_round();
}
