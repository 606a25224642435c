/* A library as GCC 4.3 built it, whose locks have another layout. */
#include <omp.h>

__asm__(".symver omp_init_lock, omp_init_lock@OMP_1.0");

long initialise(void) {
    static omp_lock_t locks[16];
    omp_init_lock(locks);
    return 1;
}
