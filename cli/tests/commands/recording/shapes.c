/* OpenMP programs of known parallelism: shapes NAME. They burn CPU time, not wall time. */
#include <omp.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static double used_ms(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

static void work(double ms) {
    for (double end = used_ms() + ms; used_ms() < end;) {}
}

static void *work_apart(void *unused) {
    work(100);
    return unused;
}

static void tree(int depth) {
    if (depth == 0)
        return work(0.5);
    for (int half = 0; half < 2; half++) {
#pragma omp task
        tree(depth - 1);
    }
#pragma omp taskwait
}

int main(int count, char **words) {
#define IS(name) (count > 1 && strcmp(words[1], name) == 0)
    static char lanes[2];
    pthread_t apart;
    printf("%d processors\n", omp_get_num_procs());
    fflush(stdout);
    if (IS("thread"))
        pthread_create(&apart, NULL, work_apart, NULL);
#pragma omp parallel
    {
        if (IS("barriers") || IS("fork"))
            for (int step = 0; step < 3; step++) {
                work(4);
#pragma omp barrier
            }
        if (IS("chunks")) {
#pragma omp for schedule(dynamic)
            for (int chunk = 0; chunk < 400; chunk++)
                work(0.25);
        }
        if (IS("halves")) {
#pragma omp for schedule(dynamic)
            for (int chunk = 0; chunk < 2; chunk++)
                work(50);
        }
        if (IS("critical")) {
            work(6);
#pragma omp critical
            work(6);
        }
        if (IS("nested")) {
            omp_set_max_active_levels(2);
#pragma omp single
#pragma omp parallel num_threads(2)
            work(50);
        }
        if (IS("tree")) {
#pragma omp single
            tree(8);
        }
        if (IS("taskwait") || IS("depend")) {
#pragma omp single
            for (int step = 0; step < 12; step++) {
                for (int lane = 0; lane < 2; lane++) {
                    if (IS("depend")) {
#pragma omp task depend(inout : lanes[lane])
                        work(4);
                    } else {
#pragma omp task
                        work(4);
                    }
                }
                if (IS("taskwait")) {
#pragma omp taskwait
                }
            }
        }
        if (IS("many"))
            for (int step = 0; step < 30000; step++) {
#pragma omp barrier
            }
    }
    if (IS("thread")) {
        pthread_join(apart, NULL);
        usleep(200000);
    }
    if (IS("fork") && fork() == 0) {
#pragma omp parallel
        work(12);
        _exit(0);
    }
    wait(NULL);
    return lanes[0];
}
