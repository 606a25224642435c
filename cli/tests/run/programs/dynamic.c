/* Splits work by the maximum, in a process that has turned dynamic teams on. */
#include "rounds.h"

#include <omp.h>
#include <string.h>

/* libgomp sizes such teams by the load, so show it an idle host. */
int getloadavg(double loads[], int count) {
    memset(loads, 0, count * sizeof *loads);
    return count;
}

int main(void) {
    omp_set_dynamic(true);
    omp_set_num_threads(2);
    long parts = omp_get_max_threads(), sum;
    do {
        sum = 0;
#pragma omp parallel reduction(+ : sum)
        sum += items(omp_get_thread_num(), parts);
    } while (report(sum));
}
