/* Minos calls from a kernel thread that is ending, faults, and the environment. */
#define _GNU_SOURCE
#include "cases.h"

#include <malloc.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static pthread_key_t key;
static minos_mutex *mutex;
static minos_cond *cond;
static atomic_int visits;

static void run_pthread(void *(*body)(void *)) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, body, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static void *set_key(void *data) {
    CHECK(pthread_setspecific(key, &key) == 0);
    return data;
}

static void time_out(void *data) {
    (void)data;
    OK(minos_mutex_lock(mutex));
    CHECK(minos_cond_wait_for(cond, mutex, 1000000) == MINOS_ERROR_TIMED_OUT);
    OK(minos_mutex_unlock(mutex));
    visits++;
}

static void *time_out_now_and_at_the_end(void *data) {
    time_out(NULL);
    return set_key(data);
}

static void *do_nothing(void *data) { return data; }

static void a_key_destructor_can_wait(void) {
    join(spawn(do_nothing, NULL));
    OK(minos_mutex_create(&mutex));
    OK(minos_cond_create(&cond));
    CHECK(pthread_key_create(&key, time_out) == 0);
    run_pthread(time_out_now_and_at_the_end);
    CHECK(visits == 2);
}

static void visit(size_t index, void *data) { (void)index, (void)data, visits++; }

static void loop(void *data) { OK(minos_parallel_for(0, 1, visit, data)); }

/* Each worker that is left behind keeps a signal stack. */
static long mapped_pages(void) {
    long pages = 0;
    FILE *sizes = fopen("/proc/self/statm", "r");
    CHECK(sizes && fscanf(sizes, "%ld", &pages) == 1 && fclose(sizes) == 0);
    return pages;
}

static void a_first_call_from_a_key_destructor_leaves_no_worker_behind(void) {
    enum { THREADS = 4000, SIGNAL_STACK = 64 << 10 };
    CHECK(mallopt(M_ARENA_MAX, 1) == 1);
    OK(minos_set_max_cores(1));
    CHECK(pthread_key_create(&key, loop) == 0);
    run_pthread(set_key);
    long before = mapped_pages();
    for (int i = 1; i < THREADS; i++) run_pthread(set_key);
    CHECK(visits == THREADS);
    CHECK((mapped_pages() - before) * getpagesize() < THREADS / 2 * SIGNAL_STACK);
}

static void count_fault(int number) {
    (void)number;
    if (++visits > 1) _exit(EXIT_FAILURE);
}

static void a_one_shot_fault_handler_runs_once(void) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        struct sigaction action = {.sa_handler = count_fault, .sa_flags = SA_RESETHAND};
        CHECK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
        CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
        loop(NULL);
        visits = 0;
        static int *volatile nowhere;
        _exit(*nowhere);
    }
    CHECK(waitpid(child, &status, 0) == child);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
}

static jmp_buf recovery;

static void recover(int number) {
    sigset_t blocked;
    CHECK(pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0);
    CHECK(sigismember(&blocked, SIGUSR1) && !sigismember(&blocked, number));
    _longjmp(recovery, 1);
}

static void a_fault_handler_keeps_its_mask_and_may_jump_out(void) {
    struct sigaction action = {.sa_handler = recover, .sa_flags = SA_NODEFER};
    CHECK(sigaddset(&action.sa_mask, SIGUSR1) == 0 && sigaction(SIGSEGV, &action, NULL) == 0);
    loop(NULL);
    visits = 0;
    static int *volatile nowhere;
    _setjmp(recovery);
    if (++visits < 4) _exit(*nowhere + 1);
}

/* `setenv` takes no lock, so no other thread may read the environment. */
static atomic_int background_reads, background_connections;

char *getenv(const char *name) {
    background_reads += gettid() != getpid() && strncmp(name, "MINOS", 5) == 0;
    return secure_getenv(name);
}

int connect(int socket, __CONST_SOCKADDR_ARG address, socklen_t size) {
    background_connections += gettid() != getpid();
    return syscall(SYS_connect, socket, address.__sockaddr__, size);
}

static void looking_for_a_daemon_leaves_the_environment_to_the_program(void) {
    while (background_connections == 0) loop(NULL);
    CHECK(background_reads == 0);
}

static void *visit_late(void *data) {
    time_out(NULL);
    return data;
}

static void check_for_one_visit(void) { CHECK(visits == 1); }

static void the_process_ends_with_its_last_thread_after_pthread_exit_in_main(void) {
    OK(minos_mutex_create(&mutex));
    OK(minos_cond_create(&cond));
    CHECK(atexit(check_for_one_visit) == 0);
    join(spawn(do_nothing, NULL));
    OK(minos_thread_detach(spawn(visit_late, NULL)));
    pthread_exit(NULL);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        CASE(a_key_destructor_can_wait),
        CASE(a_first_call_from_a_key_destructor_leaves_no_worker_behind),
        CASE(a_one_shot_fault_handler_runs_once),
        CASE(a_fault_handler_keeps_its_mask_and_may_jump_out),
        CASE(looking_for_a_daemon_leaves_the_environment_to_the_program),
        CASE(the_process_ends_with_its_last_thread_after_pthread_exit_in_main),
        {NULL, NULL},
    };
    return run_case(cases, argc > 1 ? argv[1] : NULL);
}
