/* shapes SHAPE: ways in which OpenMP programs depend on their teams. */
#include "rounds.h"

#include <omp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static long any_team(void) {
    long sum = 0;
#pragma omp parallel for reduction(+ : sum)
    for (long at = 0; at < ITEMS; at++)
        sum += item(at);
    return sum;
}

static long team_size(void) {
    long size = 0;
#pragma omp parallel reduction(+ : size)
    size += items(omp_get_thread_num(), omp_get_num_threads()) >= 0;
    return size;
}

static long split_by_maximum(void) {
    long parts = omp_get_max_threads(), sum = 0;
#pragma omp parallel reduction(+ : sum)
    sum += items(omp_get_thread_num(), parts);
    return sum;
}

/* Equal chunks, with a barrier after each. */
static long short_rounds(void) {
    long sum = 0;
#pragma omp parallel reduction(+ : sum)
    for (int round = 0; round < 2000; round++) {
#pragma omp for
        for (long at = 0; at < 80; at++)
            sum += item(at);
    }
    return sum;
}

static long split_by_clause(void) {
    long parts = omp_get_max_threads(), sum = 0;
#pragma omp parallel reduction(+ : sum) num_threads(parts)
    sum += items(omp_get_thread_num(), parts);
    return sum;
}

static long sized_by_maximum(void) {
    static int slots;
    if (!slots) {
        omp_set_num_threads(2);
        slots = omp_get_max_threads();
    }
    long sums[2] = {0};
#pragma omp parallel
    {
        if (omp_get_thread_num() >= slots || omp_get_max_threads() > slots)
            abort();
        sums[omp_get_thread_num()] = items(omp_get_thread_num(), omp_get_num_threads());
    }
    return sums[0] + sums[1];
}

static long kept_in_threads(void) {
    static long regions;
#pragma omp threadprivate(regions)
    long sum = 0;
#pragma omp parallel reduction(+ : sum)
    sum += items(omp_get_thread_num(), 4) >= 0 ? ++regions : 0;
    return sum / regions;
}

static long remembered_size(void) {
    static long parts;
    parts = parts ? parts : team_size();
    long sum = 0;
#pragma omp parallel reduction(+ : sum)
    sum += items(omp_get_thread_num(), parts);
    return sum;
}

static long nested(void) {
    long sum = 0;
    omp_set_max_active_levels(2);
#pragma omp parallel for reduction(+ : sum)
    for (int part = 0; part < 2; part++)
        sum += any_team();
    return sum;
}

static long forking(void) {
    int status;
    pid_t child = fork();
    if (child == 0)
        execlp("true", "true", (char *)NULL), _exit(1);
    waitpid(child, &status, 0);
    for (int region = 0; region < 20; region++)
        any_team();
    return status;
}

static atomic_long urgent_signals;

static void count_signal(int number) {
    urgent_signals += number == SIGURG;
}

/* The handler comes after the first region, and the count starts after the second. */
static long own_handler(void) {
    static int round;
    any_team();
    if (++round == 1)
        sigaction(SIGURG, &(struct sigaction){.sa_handler = count_signal}, NULL);
    if (round <= 2)
        urgent_signals = 0;
    return urgent_signals;
}

bool minos_run_takes_turns(void) __attribute__((weak));

/* Runs regions whose members spin until all have started, until that has been noticed. */
static void get_noticed(void) {
    while (minos_run_takes_turns && !minos_run_takes_turns()) {
        atomic_long started = 0;
#pragma omp parallel num_threads(4)
        for (started++; started < 4;) {
        }
    }
}

static long noticed_own_handler(void) {
    return get_noticed(), own_handler();
}

static long noticed_team_size(void) {
    return get_noticed(), team_size();
}

/* Its threads spin on flags of their own, and never sleep. */
static long one_region(void) {
    static atomic_long sum, arrived, round, is_over;
#pragma omp parallel
    for (long own = 0, team = omp_get_num_threads(); !is_over; own++) {
        sum += items(omp_get_thread_num(), team);
        if (++arrived == team) {
            is_over = !report(atomic_exchange(&sum, 0));
            arrived = 0;
            round++;
        }
        while (round == own) {
        }
    }
    exit(0);
}

#define SHAPE(name) {#name, name}

int main(int count, char **words) {
    static const struct {
        const char *name;
        long (*run)(void);
    } shapes[] = {
        SHAPE(any_team),        SHAPE(team_size),        SHAPE(split_by_maximum),
        SHAPE(split_by_clause), SHAPE(sized_by_maximum), SHAPE(kept_in_threads),
        SHAPE(remembered_size), SHAPE(nested),           SHAPE(forking),
        SHAPE(own_handler),     SHAPE(one_region),       SHAPE(noticed_team_size),
        SHAPE(noticed_own_handler), SHAPE(short_rounds),
    };
    for (size_t at = 0; count == 2 && at < sizeof shapes / sizeof *shapes; at++) {
        if (strcmp(words[1], shapes[at].name) == 0) {
            while (report(shapes[at].run())) {
            }
            return 0;
        }
    }
    return 2;
}
