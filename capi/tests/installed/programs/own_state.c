/* What libc and the kernel keep for a thread, while threads change kernel threads. */
#define _GNU_SOURCE
#include "cases.h"

#include "carried.h"

#include <dirent.h>
#include <errno.h>
#include <fenv.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/wait.h>

/* With the fast switch, a FEW threads all keep a kernel thread's id, and most of a CROWD do not. */
enum { FEW = 8, CROWD = 300, CORES = 2, STACK = 256 << 10 };

static minos_barrier *barrier;
static minos_mutex *turn;
static void (*act)(int number);
static atomic_int arrivals;
static __thread int local;

static void meet(void) { OK(minos_barrier_wait(barrier, NULL)); }

static void *take_part(void *data) {
    int number = arrivals++;
    meet();
    act(number);
    meet();
    return data;
}

/* Calls `body` in `count` threads that are all alive at once, numbered in order of starting. */
static void run(int count, void (*body)(int number)) {
    minos_thread *threads[CROWD];
    act = body;
    arrivals = 0;
    OK(minos_barrier_create(&barrier, count));
    for (int i = 0; i < count; i++) threads[i] = spawn(take_part, NULL);
    for (int i = 0; i < count; i++) join(threads[i]);
    OK(minos_barrier_destroy(barrier));
}

/* For what is too slow for every thread of a crowd. */
static bool is_sampled(int number) { return number % 50 == 0; }

static void wait_for_release(void *release) {
    while (sem_wait(release) != 0) CHECK(errno == EINTR);
    free(release);
}

static void *occupy_worker(void *release) {
    OK(minos_blocking(wait_for_release, release));
    return NULL;
}

/* Waits, and returns on another kernel thread if the thread can have another. */
static void move(void) {
    int error = errno;
    pid_t before = gettid();
    do {
        sem_t *release = malloc(sizeof *release);
        CHECK(release && sem_init(release, 0, 0) == 0);
        OK(minos_thread_detach(spawn(occupy_worker, release)));
        errno = error;
        minos_yield();
        minos_sleep(1000);
        CHECK(errno == error && sem_post(release) == 0);
    } while (is_carried() && gettid() == before);
}

static void wait_for_success(pid_t child) {
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

/* ---- What goes with the thread ---- */

static void keep_locals(int number) {
    int *volatile address = &local;
    errno = local = number + 1;
    meet();
    move();
    CHECK(errno == number + 1 && local == number + 1 && address == &local);
}

static void errno_and_thread_locals_go_with_the_thread(void) { run(CROWD, keep_locals); }

static void compare_selves(int number) {
    static pthread_t selves[CROWD];
    /* Or the compiler would take two calls for one. */
    pthread_t (*volatile self)(void) = pthread_self;
    selves[number] = self();
    meet();
    move();
    for (int other = 0; other < CROWD; other++)
        CHECK(!pthread_equal(self(), selves[other]) == (other != number));
}

static void pthread_self_is_stable_and_distinct(void) { run(CROWD, compare_selves); }

static void hold_locks(int number) {
    static pthread_mutex_t recursive[CROWD], checking[CROWD];
    static pthread_rwlock_t written[CROWD];
    recursive[number] = (pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    checking[number] = (pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    written[number] = (pthread_rwlock_t)PTHREAD_RWLOCK_INITIALIZER;
    CHECK(pthread_mutex_lock(&recursive[number]) == 0);
    CHECK(pthread_mutex_lock(&checking[number]) == 0);
    CHECK(pthread_rwlock_wrlock(&written[number]) == 0);
    meet();
    move();
    for (int other = 0; other < CROWD; other++) {
        if (other == number) continue;
        CHECK(pthread_mutex_trylock(&recursive[other]) == EBUSY);
        CHECK(pthread_mutex_unlock(&checking[other]) == EPERM);
    }
    meet();
    CHECK(pthread_mutex_trylock(&recursive[number]) == 0);
    CHECK(pthread_mutex_lock(&checking[number]) == EDEADLK);
    CHECK(pthread_rwlock_rdlock(&written[number]) == EDEADLK);
    for (int i = 0; i < 2; i++) CHECK(pthread_mutex_unlock(&recursive[number]) == 0);
    CHECK(pthread_mutex_unlock(&checking[number]) == 0);
    CHECK(pthread_rwlock_unlock(&written[number]) == 0);
}

static void pthread_locks_know_their_owner_across_a_wait(void) { run(CROWD, hold_locks); }

static int total;

static void add_under_pthread_mutex(int number) {
    static pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    (void)number;
    CHECK(pthread_mutex_lock(&mutex) == 0);
    int before = total;
    move();
    total = before + 1;
    CHECK(pthread_mutex_unlock(&mutex) == 0);
}

static void a_pthread_mutex_excludes_across_a_wait(void) {
    run(FEW, add_under_pthread_mutex);
    CHECK(total == FEW);
}

static void round_own_way(int number) {
    int mode = number % 2 ? FE_UPWARD : FE_DOWNWARD;
    volatile double one = 1, tiny = 1e-30;
    CHECK(fesetround(mode) == 0);
    meet();
    move();
    /* On x86-64 the call asks one unit, and the sums use the other. */
    CHECK(fegetround() == mode);
    CHECK((one + tiny > 1) == (mode == FE_UPWARD) && (one - tiny < 1) == (mode == FE_DOWNWARD));
    CHECK(fesetround(FE_TONEAREST) == 0);
}

static void the_rounding_mode_goes_with_the_thread(void) {
    run(FEW, round_own_way);
    CHECK(fegetround() == FE_TONEAREST);
}

static pthread_key_t key;
static sem_t destroyed;

static void destroy(void *address) { CHECK(address == &local && sem_post(&destroyed) == 0); }

static void set_key(int number) {
    (void)number;
    CHECK(pthread_setspecific(key, &local) == 0);
}

static void destructors_run_when_idle_threads_are_retired(void) {
    CHECK(pthread_key_create(&key, destroy) == 0 && sem_init(&destroyed, 0, 0) == 0);
    run(CROWD, set_key);
    /* A few stay for later threads. */
    for (int i = 0; i < CROWD - 2 * FEW; i++) CHECK(sem_wait(&destroyed) == 0);
}

/* ---- Calls that ask the kernel ---- */

static int find_own_stack(void) {
    pthread_attr_t attributes;
    void *bottom;
    size_t size;
    int error = pthread_getattr_np(pthread_self(), &attributes);
    if (error) return error;
    CHECK(pthread_attr_getstack(&attributes, &bottom, &size) == 0);
    CHECK(size >= STACK && (uintptr_t)&size - (uintptr_t)bottom < size);
    return pthread_attr_destroy(&attributes);
}

static void find_stack(int number) {
    (void)number;
    move();
    CHECK(find_own_stack() == 0);
}

static void find_stack_or_nothing(int number) {
    int error = find_own_stack();
    CHECK(error == 0 || (error == ESRCH && is_carried() && number >= FEW));
}

static void pthread_getattr_np_finds_the_threads_stack(void) { run(FEW, find_stack); }

static void pthread_getattr_np_is_never_wrong_in_a_crowd(void) { run(CROWD, find_stack_or_nothing); }

static void visit_cpus(void *data) {
    cpu_set_t allowed, one;
    (void)data;
    CHECK(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &allowed)) continue;
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        CHECK(sched_setaffinity(0, sizeof one, &one) == 0);
        CHECK(sched_getcpu() == cpu);
    }
    CHECK(sched_setaffinity(0, sizeof allowed, &allowed) == 0);
}

static void ask_for_cpu(int number) {
    if (is_sampled(number)) OK(minos_blocking(visit_cpus, NULL));
}

static void sched_getcpu_names_the_cpu_that_runs_the_thread(void) { run(CROWD, ask_for_cpu); }

/* ---- Signals ---- */

static __thread volatile sig_atomic_t signals, was_on_alternate_stack;

static void count_signal(int signal) {
    stack_t stack;
    (void)signal;
    was_on_alternate_stack = sigaltstack(NULL, &stack) == 0 && (stack.ss_flags & SS_ONSTACK);
    signals++;
}

static void handle_usr1(int flags) {
    struct sigaction action = {.sa_handler = count_signal, .sa_flags = flags};
    CHECK(sigaction(SIGUSR1, &action, NULL) == 0);
}

static void mask(int how, int signal) {
    sigset_t set;
    CHECK(sigemptyset(&set) == 0 && sigaddset(&set, signal) == 0);
    CHECK(pthread_sigmask(how, &set, NULL) == 0);
}

static bool is_blocked(int signal) {
    sigset_t set;
    CHECK(pthread_sigmask(SIG_BLOCK, NULL, &set) == 0);
    return sigismember(&set, signal);
}

static void signal_self(int number) {
    (void)number;
    move();
    signals = 0;
    CHECK(raise(SIGUSR1) == 0 && signals == 1);
#if __GLIBC_PREREQ(2, 34)
    CHECK(pthread_kill(pthread_self(), SIGUSR1) == 0 && signals == 2);
#endif
}

static void a_thread_handles_the_signals_that_it_sends_itself(void) {
    handle_usr1(0);
    run(CROWD, signal_self);
}

static void use_mask(int number) {
    move();
    CHECK(is_blocked(SIGUSR2) && !is_blocked(SIGUSR1));
    signals = 0;
    mask(SIG_BLOCK, SIGUSR1);
    CHECK(raise(SIGUSR1) == 0);
    /* Only the plain switch keeps a mask across a call. */
    if (!is_carried() && is_sampled(number)) move();
    CHECK(signals == 0);
    mask(SIG_UNBLOCK, SIGUSR1);
    CHECK(signals == 1);
}

static void threads_have_the_starters_signal_mask_and_may_change_it_between_calls(void) {
    handle_usr1(0);
    mask(SIG_BLOCK, SIGUSR2);
    run(CROWD, use_mask);
    CHECK(is_blocked(SIGUSR2) && !is_blocked(SIGUSR1));
}

static void signal_on_alternate_stack(int number) {
    signal_self(number);
    CHECK(was_on_alternate_stack);
}

static void every_thread_finds_an_alternate_signal_stack(void) {
    handle_usr1(SA_ONSTACK);
    run(FEW, signal_on_alternate_stack);
}

static int descend(int depth) {
    volatile char frame[256] = {0};
    return depth < 0 ? 0 : descend(depth + 1 + frame[0]) + frame[1];
}

static void overflow_in_last(int number) {
    if (number < CROWD - 1) return;
    move();
    descend(0);
}

static void an_overflow_is_reported_after_a_move(void) {
    int ends[2], status;
    char message[200] = "";
    CHECK(pipe(ends) == 0);
    pid_t child = fork();
    if (child == 0) {
        CHECK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
        CHECK(dup2(ends[1], STDERR_FILENO) >= 0);
        run(CROWD, overflow_in_last);
        _exit(EXIT_SUCCESS);
    }
    CHECK(close(ends[1]) == 0 && waitpid(child, &status, 0) == child);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    CHECK(read(ends[0], message, sizeof message - 1) > 0 && strstr(message, "overflowed its stack"));
}

/* ---- User and group ids ---- */

/* The effective id in the line of a kernel thread's status, or -1 if the thread has gone. */
static long id_of(const char *thread, const char *format) {
    char text[300];
    long id = -1;
    snprintf(text, sizeof text, "/proc/self/task/%s/status", thread);
    FILE *status = fopen(text, "r");
    if (!status) return -1;
    while (fgets(text, sizeof text, status) && sscanf(text, format, &id) != 1) continue;
    fclose(status);
    return id;
}

static void expect_everywhere(const char *format, long id) {
    DIR *threads = opendir("/proc/self/task");
    CHECK(threads);
    for (struct dirent *thread; (thread = readdir(threads));) {
        if (thread->d_name[0] == '.') continue;
        /* libc leaves out a kernel thread that is ending. */
        for (long found; (found = id_of(thread->d_name, format)) != id && found != -1;) sched_yield();
    }
    closedir(threads);
}

/* Without the right to change ids, every kernel thread must still answer, and refuse alike. */
static void change_ids(void) {
    gid_t group = getegid() == 1 ? 2 : 1;
    uid_t user = geteuid();
    if (setegid(group) != 0) CHECK(setegid(group = getegid()) == 0);
    expect_everywhere("Gid: %*d %ld", group);
    if (seteuid(user + 1) == 0) expect_everywhere("Uid: %*d %ld", user + 1);
    CHECK(setuid(user) == 0);
    expect_everywhere("Uid: %*d %ld", user);
}

static void change_ids_in_turn(int number) {
    if (!is_sampled(number)) return;
    OK(minos_mutex_lock(turn));
    change_ids();
    OK(minos_mutex_unlock(turn));
}

static void setuid_from_a_thread_reaches_every_kernel_thread(void) {
    OK(minos_mutex_create(&turn));
    run(CROWD, change_ids_in_turn);
}

static atomic_bool is_over;

static void *keep_switching(void *data) {
    arrivals++;
    while (!is_over) minos_yield();
    return data;
}

static void setuid_from_main_reaches_every_kernel_thread_while_threads_run(void) {
    minos_thread *threads[FEW];
    for (int i = 0; i < FEW; i++) threads[i] = spawn(keep_switching, NULL);
    while (arrivals < FEW) minos_yield();
    for (int round = 0; round < 10; round++) change_ids();
    is_over = true;
    for (int i = 0; i < FEW; i++) join(threads[i]);
}

static void *keep_setting_group(void *data) {
    for (int seen = -1; !is_over; sched_yield()) {
        /* Once for each birth, or the births could be starved of libc's lock. */
        if (seen == arrivals) continue;
        seen = arrivals;
        CHECK(setgid(getgid()) == 0);
    }
    return data;
}

static void setuid_returns_while_threads_are_born_and_retired(void) {
    pthread_t setter;
    CHECK(pthread_create(&setter, NULL, keep_setting_group, NULL) == 0);
    CHECK(pthread_key_create(&key, destroy) == 0 && sem_init(&destroyed, 0, 0) == 0);
    run(CROWD, set_key);
    for (int i = 0; i < CROWD - 2 * FEW; i++, arrivals++)
        while (sem_wait(&destroyed) != 0) CHECK(errno == EINTR);
    is_over = true;
    CHECK(pthread_join(setter, NULL) == 0);
}

/* ---- Fork ---- */

static void fork_twice(int number) {
    if (!is_sampled(number)) return;
    local = number;
    move();
    pid_t child = fork();
    if (child == 0) _exit(local != number || is_carried() || setgid(getgid()) != 0);
    wait_for_success(child);
    child = fork();
    if (child == 0) _exit(execlp("true", "true", (char *)NULL));
    wait_for_success(child);
}

static void a_threads_fork_child_can_exit_or_exec(void) { run(CROWD, fork_twice); }

static void *set_group(void *data) {
    CHECK(setgid(getgid()) == 0);
    return data;
}

static void *fork_and_set_group(void *data) {
    pid_t child = fork();
    if (child == 0) {
        pthread_t setter;
        alarm(30);
        CHECK(pthread_create(&setter, NULL, set_group, NULL) == 0);
        _exit(pthread_join(setter, NULL));
    }
    wait_for_success(child);
    return data;
}

static void setuid_reaches_the_thread_that_a_fork_child_began_with(void) {
    join(spawn(fork_and_set_group, NULL));
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        CASE(errno_and_thread_locals_go_with_the_thread),
        CASE(pthread_self_is_stable_and_distinct),
        CASE(pthread_locks_know_their_owner_across_a_wait),
        CASE(a_pthread_mutex_excludes_across_a_wait),
        CASE(the_rounding_mode_goes_with_the_thread),
        CASE(destructors_run_when_idle_threads_are_retired),
        CASE(pthread_getattr_np_finds_the_threads_stack),
        CASE(pthread_getattr_np_is_never_wrong_in_a_crowd),
        CASE(sched_getcpu_names_the_cpu_that_runs_the_thread),
        CASE(a_thread_handles_the_signals_that_it_sends_itself),
        CASE(threads_have_the_starters_signal_mask_and_may_change_it_between_calls),
        CASE(every_thread_finds_an_alternate_signal_stack),
        CASE(an_overflow_is_reported_after_a_move),
        CASE(setuid_from_a_thread_reaches_every_kernel_thread),
        CASE(setuid_from_main_reaches_every_kernel_thread_while_threads_run),
        CASE(setuid_returns_while_threads_are_born_and_retired),
        CASE(a_threads_fork_child_can_exit_or_exec),
        CASE(setuid_reaches_the_thread_that_a_fork_child_began_with),
        {NULL, NULL},
    };
    OK(minos_set_max_cores(CORES));
    OK(minos_set_stack_size(STACK));
    return run_case(cases, argc > 1 ? argv[1] : NULL);
}
