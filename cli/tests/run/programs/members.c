/* What a member of a team can count on, however few cores it has: members CASE. */
#include <errno.h>
#include <fenv.h>
#include <omp.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(fact) ((fact) ? (void)0 : (fprintf(stderr, "line %d\n", __LINE__), abort()))

enum { TEAM = 8, UNTOUCHED = -1 };

static __thread int local = UNTOUCHED;
static const int modes[] = {FE_TONEAREST, FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO};

static void own_state(void) {
    pthread_t selves[TEAM];
    for (int region = 0; region < 50; region++) {
#pragma omp parallel num_threads(TEAM)
        {
            int me = omp_get_thread_num();
            if (region == 0)
                local = me, selves[me] = pthread_self(), fesetround(modes[me % 4]), errno = 100 + me;
            for (int round = 0; round < 20; round++) {
#pragma omp barrier
                CHECK(local == me && pthread_equal(selves[me], pthread_self()));
                CHECK(fegetround() == modes[me % 4] && errno == 100 + me);
            }
        }
    }
}

static void inherited_rounding(void) {
    fesetround(FE_UPWARD);
#pragma omp parallel num_threads(TEAM)
    CHECK(fegetround() == FE_UPWARD);
}

static pthread_key_t key;
static sem_t ended;

static void note_end(void *semaphore) {
    sem_post(semaphore);
}

static void *lead(void *unused) {
#pragma omp parallel num_threads(TEAM)
    {
        CHECK(local == UNTOUCHED);
        local = 0;
        pthread_setspecific(key, &ended);
    }
    return unused;
}

static void fresh_state(void) {
    CHECK(sem_init(&ended, 0, 0) == 0 && pthread_key_create(&key, note_end) == 0);
    for (int round = 0; round < 10; round++) {
        pthread_t leader;
        CHECK(pthread_create(&leader, NULL, lead, NULL) == 0 && pthread_join(leader, NULL) == 0);
    }
    for (int ends = 0; ends < 10 * TEAM;)
        ends += sem_wait(&ended) == 0;
}

static void kernel_waits(void) {
    pthread_barrier_t barrier;
    CHECK(pthread_barrier_init(&barrier, NULL, TEAM) == 0);
#pragma omp parallel num_threads(TEAM)
    for (int round = 0; round < 5; round++) {
        pthread_barrier_wait(&barrier);
#pragma omp barrier
    }
}

/* The first member may run the other while it waits, and must get its own turn afterwards. */
static void spin_for_the_leader(void) {
    atomic_int passed = 0, ran = 0;
#pragma omp parallel num_threads(2)
    for (int round = 1; round <= 3; round++) {
#pragma omp barrier
#pragma omp barrier
        if (omp_get_thread_num() == 0)
            passed = round;
        while (passed < round) {
        }
#pragma omp barrier
        if (omp_get_thread_num() == 1) {
#pragma omp task shared(ran)
            ran = round;
            while (ran < round) {
            }
        }
    }
}

static void wide_and_nested(void) {
    atomic_int visits = 0;
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(100)
#pragma omp parallel num_threads(3)
    {
#pragma omp barrier
        visits += omp_get_team_size(1) == 100 && omp_get_num_threads() == 3;
    }
    CHECK(visits == 300);
}

static atomic_int is_late;

static void *fulfil_late(void *event) {
    for (int turn = 0; turn < 1000; turn++)
        sched_yield();
    is_late = 1;
    omp_fulfill_event((omp_event_handle_t)event);
    return NULL;
}

static void detached_tasks(void) {
    pthread_t helpers[2];
    omp_event_handle_t event;
#pragma omp task detach(event) shared(helpers)
    pthread_create(&helpers[0], NULL, fulfil_late, (void *)event);
    CHECK(is_late && sem_init(&ended, 0, 0) == 0);
#pragma omp parallel num_threads(2) private(event)
    for (int round = 0; round < 3; round++) {
        if (omp_get_thread_num() == 1) {
#pragma omp task detach(event) depend(out : ended) shared(helpers)
            pthread_create(&helpers[1], NULL, fulfil_late, (void *)event);
#pragma omp task depend(in : ended)
            sem_post(&ended);
            while (sem_wait(&ended)) {
            }
        }
#pragma omp barrier
    }
}

static void widen(void) {
    int members = 0;
#pragma omp parallel num_threads(24) reduction(+ : members)
    members++;
    CHECK(members == 24);
    puts("right");
}

/* The exit handler needs threads that nobody has started yet. */
static void main_ends_first(void) {
    inherited_rounding();
    CHECK(atexit(widen) == 0);
    pthread_exit(NULL);
}

int main(int count, char **words) {
    static const struct {
        const char *name;
        void (*run)(void);
    } cases[] = {
        {"own_state", own_state},       {"inherited_rounding", inherited_rounding},
        {"fresh_state", fresh_state},   {"spin_for_the_leader", spin_for_the_leader},
        {"kernel_waits", kernel_waits}, {"wide_and_nested", wide_and_nested},
        {"detached_tasks", detached_tasks}, {"main_ends_first", main_ends_first},
    };
    for (size_t at = 0; count == 2 && at < sizeof cases / sizeof *cases; at++)
        if (strcmp(words[1], cases[at].name) == 0)
            return cases[at].run(), puts("right") < 0;
    return 2;
}
