/* family KIND [ARGUMENT...]: an OpenMP process with other threads or processes about it. */
#include "rounds.h"

#include <omp.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static long team_size(void) {
    long size = 0;
#pragma omp parallel reduction(+ : size)
    size += items(omp_get_thread_num(), omp_get_num_threads()) >= 0;
    return size;
}

static int run_teams(void) {
    while (report(team_size())) {
    }
    return 0;
}

static void *spin(void *unused) {
    for (;;)
        sched_yield();
    return unused;
}

/* The fewest CPUs that a member, or a command that one starts, is told of. */
static long fewest_cpus(void) {
    int fewest = CPU_SETSIZE;
#pragma omp parallel reduction(min : fewest)
    {
        cpu_set_t set;
        items(omp_get_thread_num(), 1);
        fewest = sched_getaffinity(0, sizeof set, &set) ? 0 : CPU_COUNT(&set);
#pragma omp master
        {
            int told = 0;
            FILE *child = popen("env -u OMP_NUM_THREADS nproc", "r");
            if (fscanf(child, "%d", &told) != 1 || told < fewest)
                fewest = told;
            pclose(child);
        }
    }
    return fewest;
}

/* Whether the leader, which has strayed to another CPU, starts its next region back on its own. */
static long comes_back(void) {
    int cpus[2];
    cpu_set_t all, others;
    sched_getaffinity(0, sizeof all, &all);
    for (int region = 0; region < 2; region++) {
#pragma omp parallel
#pragma omp master
        cpus[region] = sched_getcpu();
        others = all;
        CPU_CLR(cpus[0], &others);
        sched_setaffinity(0, sizeof others, &others);
        sched_setaffinity(0, sizeof all, &all);
    }
    return cpus[0] == cpus[1];
}

int main(int count, char **words) {
    if (count < 2 || team_size() < 2)
        return 2;
    if (strcmp(words[1], "cpus") == 0) {
        while (report(fewest_cpus())) {
        }
        return 0;
    }
    if (strcmp(words[1], "stray") == 0) {
        while (report(comes_back())) {
        }
        return 0;
    }
    if (strcmp(words[1], "thread") == 0)
        return pthread_create(&(pthread_t){0}, NULL, spin, NULL) || run_teams();
    if (strcmp(words[1], "exec") == 0) {
        /* It waits for a line first. */
        getchar();
        return execvp(words[2], words + 2);
    }

    /* The child prints its id, and runs teams or else the arguments. */
    pid_t child = fork();
    if (child == 0) {
        report(getpid());
        return count > 2 ? execvp(words[2], words + 2) : run_teams();
    }
    int status;
    return waitpid(child, &status, 0) < 0 || status;
}
