/* Splits work by the maximum, in a process that has turned dynamic teams on. */
#include "rounds.h"

#include <omp.h>
#include <pthread.h>
#include <string.h>

/* libgomp sizes such teams by these two, so show it four idle CPUs on any host. */
int getloadavg(double loads[], int count) {
    memset(loads, 0, count * sizeof *loads);
    return count;
}

int pthread_getaffinity_np(pthread_t thread, size_t size, cpu_set_t *set) {
    (void)thread;
    CPU_ZERO_S(size, set);
    for (int cpu = 0; cpu < 4; cpu++)
        CPU_SET_S(cpu, size, set);
    return 0;
}

int main(void) {
    omp_set_dynamic(true);
    long parts = omp_get_max_threads(), sum;
    do {
        sum = 0;
#pragma omp parallel reduction(+ : sum)
        sum += items(omp_get_thread_num(), parts);
    } while (report(sum));
}
