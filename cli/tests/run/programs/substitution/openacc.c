/* A library that uses OpenACC, and a little OpenMP. */
#include <omp.h>
#include <openacc.h>

long accelerated(void) {
    long sum = 0;
#pragma acc parallel loop reduction(+ : sum)
    for (int at = 0; at < 100; at++)
        sum++;
    return sum * acc_get_num_devices(acc_device_host);
}

long most_threads(void) {
    return omp_get_max_threads();
}
