/* gang threads|ranks WIDTH spin|pause|sleep: members that meet after each piece of work, and wait for
   each other in that way. Ranks are processes that share memory. */
#include "rounds.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static struct {
    atomic_long arrivals, last_round;
    pthread_barrier_t barrier;
} *shared;
static long width;
static const char *waiting;

static void meet(long round) {
    bool pauses = strcmp(waiting, "pause") == 0;
    if (strcmp(waiting, "sleep") == 0)
        return (void)pthread_barrier_wait(&shared->barrier);
    for (shared->arrivals++; shared->arrivals < round * width;) {
#ifdef __x86_64__
        if (pauses)
            __builtin_ia32_pause();
#endif
    }
    (void)pauses;
}

static void *work(void *is_first) {
    for (long round = 1; !shared->last_round || round <= shared->last_round; round++) {
        items(0, 40);
        if (is_first && !shared->last_round && round % 8 == 0 && !report(round))
            shared->last_round = round;
        meet(round);
    }
    return NULL;
}

int main(int count, char **words) {
    if (count != 4)
        return 2;
    width = atol(words[2]), waiting = words[3];
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pthread_barrier_init(&shared->barrier, NULL, width);
    for (long member = 1; member < width; member++) {
        pthread_t thread;
        if (strcmp(words[1], "threads") == 0)
            pthread_create(&thread, NULL, work, NULL);
        else if (fork() == 0)
            return work(NULL) != NULL;
    }
    return work(shared) != NULL;
}
