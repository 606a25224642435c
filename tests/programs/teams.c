/* An OpenMP job that knows the right answer to everything that it computes: teams SIZE ROUNDS.

   It obeys the fixture's words on stdin: `steps`, `fork` and `stop`. */
#include <omp.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(fact) ((fact) ? (void)0 : (fprintf(stderr, "line %d panicked\n", __LINE__), abort()))

enum { TERMS = 200 };

static atomic_int steps, forks, must_stop;
static int size, rounds;
static __thread int own_number;

static void *obey(void *unused) {
    for (char word[16]; fgets(word, sizeof word, stdin) && strcmp(word, "stop\n");) {
        if (strcmp(word, "fork\n") == 0)
            forks++;
        else
            dprintf(STDOUT_FILENO, "%d\n", steps);
    }
    must_stop = 1;
    return unused;
}

static void region(void) {
    long looped = 0, locked = 0, tasked = 0, in_order = 0;
#pragma omp parallel num_threads(size)
    {
        CHECK(omp_get_num_threads() == size);
        own_number = omp_get_thread_num();
        for (int round = 0; round < rounds; round++) {
#pragma omp for schedule(dynamic, 7) reduction(+ : looped)
            for (int term = 1; term <= TERMS; term++)
                looped += term;
        }
#pragma omp critical
        locked += own_number + 1;
#pragma omp for ordered schedule(static, 1) nowait
        for (int term = 0; term < size; term++) {
#pragma omp ordered
            CHECK(in_order++ == term);
        }
#pragma omp single
        for (int term = 1; term <= size; term++) {
#pragma omp task depend(inout : tasked) shared(tasked)
            tasked += term;
        }
        CHECK(own_number == omp_get_thread_num());
    }
    CHECK(looped == (long)rounds * TERMS * (TERMS + 1) / 2);
    CHECK(locked == size * (size + 1) / 2 && tasked == locked && in_order == size);
}

static void fork_and_compute(void) {
    pid_t parent = getpid(), child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        /* With no daemon at the start the runtime is libgomp, which a fork child cannot use. */
        if (getppid() == parent && getenv("MINOS_RUN"))
            region();
        _exit(0);
    }
}

int main(int count, char **words) {
    pthread_t listener;
    CHECK(count == 3 && pthread_create(&listener, NULL, obey, NULL) == 0);
    size = atoi(words[1]), rounds = atoi(words[2]);
    int status;
    do {
        region();
        for (steps++; forks > 0; forks--)
            fork_and_compute();
    } while (!must_stop);
    while (wait(&status) > 0)
        CHECK(status == 0);
}
