/* A library that uses OpenMP. */
#include <omp.h>

/* If a region starts in one runtime and goes on in another, each thread counts everything. */
long count(void) {
    long sum = 0;
#pragma omp parallel for reduction(+ : sum)
    for (int at = 0; at < 1000; at++)
        sum++;
    return sum;
}

long size(void) {
    long members = 0;
#pragma omp parallel reduction(+ : members)
    members++;
    return members;
}

long narrow(void) {
    omp_set_num_threads(2);
    return size();
}
