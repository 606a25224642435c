/* spin THREADS [CPU]: keeps that many threads runnable, and prints its id. Each SIGUSR1 starts one
   more, which prints its own. With a CPU, those pin themselves to it first. */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void *spin(void *unused) {
    for (;;)
        sched_yield();
    return unused;
}

static void *join_in(void *cpu) {
    if (cpu) {
        int number = atoi(cpu);
        cpu_set_t *set = CPU_ALLOC(number + 1);
        size_t size = CPU_ALLOC_SIZE(number + 1);
        CPU_ZERO_S(size, set);
        CPU_SET_S(number, size, set);
        if (pthread_setaffinity_np(pthread_self(), size, set))
            abort();
    }
    dprintf(STDOUT_FILENO, "%d\n", gettid());
    return spin(NULL);
}

int main(int count, char **words) {
    sigset_t more;
    sigemptyset(&more);
    sigaddset(&more, SIGUSR1);
    sigprocmask(SIG_BLOCK, &more, NULL);
    pthread_t thread;
    for (int started = 0; count > 1 && started < atoi(words[1]); started++)
        pthread_create(&thread, NULL, spin, NULL);
    dprintf(STDOUT_FILENO, "%d\n", getpid());
    for (int number; sigwait(&more, &number) == 0;)
        pthread_create(&thread, NULL, join_in, words[2]);
}
