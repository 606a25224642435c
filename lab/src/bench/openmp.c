/* The loops of probe/fork_join.rs in OpenMP: BATCHES REGIONS STEPS.
   Prints nanoseconds per region in each batch, as a JSON array. */
#include <omp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

static void work(uint64_t steps) {
    uint64_t state = 1;
    __asm__ volatile("" : "+r"(steps) : : "memory");
    for (uint64_t step = 0; step < steps; step++)
        state = (state ^ step) * 0x9e3779b97f4a7c15u;
    __asm__ volatile("" : : "r"(state) : "memory");
}

int main(int count, char **words) {
    sigset_t none;
    if (count != 4 || prctl(PR_SET_PDEATHSIG, SIGKILL) || sigemptyset(&none) ||
        sigprocmask(SIG_SETMASK, &none, NULL))
        return EXIT_FAILURE;
    long batches = atol(words[1]), regions = atol(words[2]), steps = atol(words[3]);
    for (long batch = 0; batch < batches; batch++) {
        double start = omp_get_wtime();
        for (long region = 0; region < regions; region++) {
#pragma omp parallel for
            for (int i = 0; i < 64; i++)
                work(steps);
        }
        printf("%c%f", batch ? ',' : '[', (omp_get_wtime() - start) * 1e9 / regions);
    }
    return puts("]") < 0;
}
