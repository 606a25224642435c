/* Noticing that a team's members wait for each other on flags of their own.

   A thread that the supervisor suspects is sampled at each tick of its CPU clock. Linux sends that
   signal on the way back to user space, so it cuts no system call short. A sample in sched_yield or at
   a pause is evidence by itself. A bare loop is known by a state that stands still, but a wait seldom
   lasts from one tick to the next. So ticks that keep falling on one place start a *probe*, which is a
   dozen samples in quick succession. Those could interrupt a call, so a place that has been found to
   compute is probed ever more rarely.

   Thread-locals move between kernel threads, so a timer's signal says which watch it is for. */
#include "preload.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* In nanoseconds. The kernel rounds the first up to its tick. A thread that has used less than the
   last since a sample may have had no chance to move. */
enum { TICK = 1000000, PROBE_STEP = 200000, LEAST_PROGRESS = 50000 };
/* A probe ends with this many states that it has seen before, or this many that it has not. */
enum { REPEATS = 5, STATES = 8 };
/* What a tick that finds a wait adds to the score, and what a probe does. Every tick takes one off.
   So a verdict takes one tick in eight for a while, or three probes close together. */
enum { TICK_SCORE = 8, PROBE_SCORE = 40, VERDICT = 100 };
/* Instructions this close are one place. */
enum { PLACE_BYTES = 128, PLACES = 251, EXCUSES = 16 };

enum timer { TICKS, PROBES, TIMERS };

static struct watch {
    _Atomic uint32_t thread;
    /* The kernel's ids plus one. */
    atomic_int timers[TIMERS];
    /* The rest belongs to the thread's handler. */
    uintptr_t places[2];
    unsigned states, repeats;
    bool is_probing;
    uint64_t fingerprints[STATES];
    int64_t cpu_time;
} watches[SUSPECTS];

static atomic_bool is_changing, is_stopped, is_spinner;
static atomic_uint score, hits[PLACES];
static struct {
    _Atomic uintptr_t start, end;
} excuses[EXCUSES];

bool is_excused(uintptr_t place) {
    for (size_t at = 0; at < EXCUSES; at++)
        if (place < excuses[at].end && place >= excuses[at].start)
            return true;
    return false;
}

void excuse(const void *address) {
    static atomic_uint count;
    if (is_excused((uintptr_t)address))
        return;
    struct object object = object_at(address);
    unsigned at = object.end ? count++ : EXCUSES;
    if (at < EXCUSES) {
        excuses[at].start = object.start;
        excuses[at].end = object.end;
    }
}

bool has_spun(void) {
    return atomic_load_explicit(&is_spinner, memory_order_relaxed);
}

static void set_timer(struct watch *watch, enum timer timer, long delay, long period) {
    struct itimerspec times = {.it_value.tv_nsec = delay, .it_interval.tv_nsec = period};
    syscall(SYS_timer_settime, watch->timers[timer] - 1, 0, &times, NULL);
}

static void make_timer(struct watch *watch, enum timer timer, clockid_t clock) {
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGURG};
    event.sigev_value.sival_int = (watch - watches) * TIMERS + timer;
    /* The thread's id comes next. C libraries differ on its name. */
    memcpy(&event.sigev_notify + 1, &(pid_t){watch->thread}, sizeof(pid_t));
    int id;
    if (syscall(SYS_timer_create, clock, &event, &id) == 0)
        watch->timers[timer] = id + 1;
}

static void delete_timers(struct watch *watch) {
    for (size_t timer = 0; timer < TIMERS; timer++) {
        int id = atomic_exchange(&watch->timers[timer], 0);
        if (id)
            syscall(SYS_timer_delete, id - 1);
    }
}

static void assign(struct watch *watch, uint32_t thread) {
    delete_timers(watch);
    watch->thread = thread;
    if (!thread)
        return;
    watch->is_probing = false;
    /* The kernel builds the id of a thread's clock from that of the thread. */
    make_timer(watch, TICKS, ~thread << 3 | 6);
    make_timer(watch, PROBES, CLOCK_MONOTONIC);
    /* Either this sees the stop, or that sees the timers. */
    if (is_stopped)
        delete_timers(watch);
    else
        set_timer(watch, TICKS, TICK, TICK);
}

void watch_suspects(struct team *slot) {
    for (size_t at = 0; at < SUSPECTS; at++) {
        uint32_t thread = slot->suspects[at];
        if (thread == watches[at].thread || !slot->can_park || atomic_exchange(&is_changing, true))
            continue;
        int saved = errno;
        assign(&watches[at], thread);
        errno = saved;
        is_changing = false;
    }
}

void stop_watching(void) {
    int saved = errno;
    is_stopped = true;
    for (size_t at = 0; at < SUSPECTS; at++)
        delete_timers(&watches[at]);
    errno = saved;
}

/* A fork child has no timers. */
void forget_watches(void) {
    memset(watches, 0, sizeof watches);
    is_changing = is_stopped = false;
    score = 0;
}

static void add_evidence(unsigned weight) {
    if ((score += weight) >= VERDICT)
        is_spinner = true;
}

static int64_t cpu_time(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static atomic_uint *hits_at(uintptr_t place) {
    return &hits[place / PLACE_BYTES % PLACES];
}

static bool is_near(uintptr_t place, uintptr_t other) {
    return (place > other ? place - other : other - place) < PLACE_BYTES;
}

static void on_tick(struct watch *watch, struct sample sample) {
    /* A lost update only makes the score a little less exact. */
    unsigned before = score;
    score = before - (before > 0);
    if (sample.kind == IN_SYSTEM_CALL || is_excused(sample.place))
        return;
    if (sample.kind == RELAXING)
        return add_evidence(TICK_SCORE);
    if (watch->is_probing)
        return;
    bool is_again = is_near(sample.place, watch->places[0]) || is_near(sample.place, watch->places[1]);
    watch->places[1] = watch->places[0];
    watch->places[0] = sample.place;
    unsigned count = is_again ? ++*hits_at(sample.place) : 0;
    if (count == 0 || (count & (count - 1)))
        return;
    watch->is_probing = true;
    watch->states = watch->repeats = 0;
    watch->cpu_time = cpu_time();
    set_timer(watch, PROBES, PROBE_STEP, 0);
}

/* Returns whether the probe goes on. */
static bool on_probe(struct watch *watch, struct sample sample) {
    if (is_excused(sample.place) || is_excused(sample.caller)) {
        /* A tick often ends the thread's time slice, and so the wait. That shows nothing. */
        if (watch->states < 2)
            --*hits_at(watch->places[0]);
        return false;
    }
    if (sample.kind == IN_SYSTEM_CALL)
        return false;
    int64_t before = watch->cpu_time;
    watch->cpu_time = cpu_time();
    bool is_repeat = sample.kind == RELAXING;
    for (unsigned at = 0; at < watch->states && at < STATES; at++)
        is_repeat |= watch->fingerprints[at] == sample.fingerprint;
    if (!is_repeat)
        watch->fingerprints[watch->states++ % STATES] = sample.fingerprint;
    else if (watch->cpu_time - before >= LEAST_PROGRESS)
        watch->repeats++;
    if (watch->repeats < REPEATS)
        return watch->states < STATES;
    *hits_at(sample.place) = *hits_at(watch->places[0]) = 0;
    add_evidence(PROBE_SCORE);
    return false;
}

void on_timer(int value, const ucontext_t *context) {
    if (value < 0 || value >= SUSPECTS * TIMERS || !watches[value / TIMERS].thread)
        return;
    int saved = errno;
    struct watch *watch = &watches[value / TIMERS];
    if (value % TIMERS == TICKS)
        on_tick(watch, sample_of(context));
    else if (watch->is_probing && (watch->is_probing = on_probe(watch, sample_of(context))))
        set_timer(watch, PROBES, PROBE_STEP, 0);
    errno = saved;
}
