/* libminos: user-level threads for programs that share a machine through minosd.
 *
 * Build with `pkg-config --cflags --libs minos`. Needs C99 or C++11.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * A program is a job. Its threads take turns on the cores that the job holds. Minos starts on first
 * use, and runs with or without a daemon.
 *
 * - Any thread may call any function, and so may a plain kernel thread. A signal handler may not.
 * - A function that returns int returns MINOS_OK or an error code. A pointer may be null only
 *   where that is said; a callback's `data` is passed on unread.
 * - Each call of a callback is a thread. It must end by returning: an exception that leaves it
 *   aborts the process, and longjmp out of it is undefined.
 * - A thread keeps its errno, thread-locals, pthread_self, C++ exceptions and locks across a wait.
 *   Its thread-locals are not fresh: it may get those of a thread that has ended, or run nested,
 *   with those of the thread that waits for it in a fork-join, loop or blocking call.
 * - A callback may return from any Minos call on another kernel thread. The signal mask, gettid and
 *   CPU-time clock stay behind. MINOS_FAST_SWITCH=0 gives each thread a kernel thread to itself.
 */
#ifndef MINOS_H
#define MINOS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MINOS_VERSION_MAJOR 0
#define MINOS_VERSION_MINOR 1
#define MINOS_VERSION_PATCH 0

#ifdef __cplusplus
extern "C" {
#endif

/* The version of the library in use, as "MAJOR.MINOR.PATCH". */
const char *minos_version(void);

/* ---- Errors. Later versions may add codes. ---- */

enum {
    MINOS_OK = 0,
    MINOS_ERROR_NULL = 1,      /* A required pointer is null. */
    MINOS_ERROR_RANGE = 2,     /* An argument is out of range. */
    MINOS_ERROR_STARTED = 3,   /* It is too late to set an option. */
    MINOS_ERROR_RESOURCES = 4, /* Out of stacks, descriptors or kernel threads. */
    MINOS_ERROR_BUSY = 5,      /* A thread holds the object or waits on it. */
    MINOS_ERROR_NOT_OWNER = 6, /* The caller does not hold the mutex. */
    MINOS_ERROR_DEADLOCK = 7,  /* The caller would wait for itself. */
    MINOS_ERROR_TIMED_OUT = 8, /* The wait timed out. */
    MINOS_ERROR_FORKED = 9,    /* The thread belongs to the parent of this fork child. */
    MINOS_ERROR_INTERNAL = 10  /* A bug in Minos, described on standard error. */
};

/* What any code means, in English. The text is never null and never freed. */
const char *minos_strerror(int code);

/* ---- Options. Each overrides its environment variable. ----
 *
 * They give MINOS_ERROR_STARTED after the first minos_spawn, minos_fork_join, minos_parallel_for,
 * minos_grant or minos_max_cores.
 */

/* The name in `minos status`: not empty, and copied. Default: MINOS_NAME, or the program's. */
int minos_set_name(const char *name);

/* The most cores in use at once, from 1 to 8192. Default: MINOS_MAX_CORES, or all. */
int minos_set_max_cores(size_t cores);

/* The share relative to the user's other jobs, from 0.01 to 100. Default: MINOS_WEIGHT, or 1. */
int minos_set_weight(double weight);

/* Each thread's stack, from 64 KiB to 1 GiB. Only the part in use takes memory. Default: 2 MiB.
 * Callbacks that run on a plain kernel thread's stack, as main's often do, are bound by that one. */
int minos_set_stack_size(size_t bytes);

/* ---- Threads ---- */

typedef struct minos_thread minos_thread;

/* Starts a thread, which must be joined or detached exactly once. It may run before *thread is
 * set. On an error, *thread is null. MINOS_ERROR_RESOURCES: there is no stack for it. */
int minos_spawn(minos_thread **thread, void *(*body)(void *data), void *data);

/* Waits for a thread, stores what it returned unless `result` is null, and frees the handle.
 * The handle is kept after MINOS_ERROR_DEADLOCK (it is the caller's own) or MINOS_ERROR_FORKED. */
int minos_thread_join(minos_thread *thread, void **result);

/* Frees the handle. The thread runs on, until it returns or the process ends. */
int minos_thread_detach(minos_thread *thread);

/* Lets the job's other threads run. Any loop that waits for one of them should call this. */
void minos_yield(void);

/* Waits for at least this long, while the core runs other threads. */
void minos_sleep(uint64_t nanoseconds);

/* Gives the core up if the daemon or another thread is due to have it.
 * Call it in code that runs for more than a millisecond with no other Minos call. */
void minos_checkpoint(void);

/* Calls `task`, which may block in the kernel, and lends the core to other work meanwhile.
 * It runs on the caller's stack, unpinned, and on one kernel thread unless it calls Minos. The
 * caller gets the errno that `task` leaves. No other function changes errno. */
int minos_blocking(void (*task)(void *data), void *data);

/* ---- Fork-join and loops. Both nest, and cost far less than minos_spawn. ---- */

/* Calls both functions, in parallel if a core is to be had, and waits for both. */
int minos_fork_join(void (*first)(void *data), void *first_data,
                    void (*second)(void *data), void *second_data);

/* Calls `body` in parallel for each index with begin <= index < end, and waits for all.
 * One iteration must not wait for another to start. */
int minos_parallel_for(size_t begin, size_t end, void (*body)(size_t index, void *data), void *data);

/* ---- Mutexes, condition variables and barriers ----
 *
 * A _create that fails stores null. A _destroy gives MINOS_ERROR_BUSY, and keeps the object, while
 * a thread holds it or waits on it. Threads that have been woken do not count.
 */

typedef struct minos_mutex minos_mutex;

int minos_mutex_create(minos_mutex **mutex);
int minos_mutex_destroy(minos_mutex *mutex);

/* MINOS_ERROR_DEADLOCK: the caller holds it already. */
int minos_mutex_lock(minos_mutex *mutex);

/* MINOS_ERROR_BUSY: it is held. A loop around this should call minos_yield. */
int minos_mutex_trylock(minos_mutex *mutex);

/* MINOS_ERROR_NOT_OWNER: the caller does not hold it. */
int minos_mutex_unlock(minos_mutex *mutex);

typedef struct minos_cond minos_cond;

int minos_cond_create(minos_cond **cond);
int minos_cond_destroy(minos_cond *cond);

/* Unlocks the mutex, waits to be woken, and locks it again. Check the condition in a loop.
 * MINOS_ERROR_NOT_OWNER: the caller does not hold the mutex. */
int minos_cond_wait(minos_cond *cond, minos_mutex *mutex);

/* The same, but gives MINOS_ERROR_TIMED_OUT, with the mutex locked, once this long has passed. */
int minos_cond_wait_for(minos_cond *cond, minos_mutex *mutex, uint64_t nanoseconds);

/* Wake the thread that has waited longest, or all of them. */
int minos_cond_signal(minos_cond *cond);
int minos_cond_broadcast(minos_cond *cond);

typedef struct minos_barrier minos_barrier;

/* `threads` is at least 1, and may exceed the number of cores. */
int minos_barrier_create(minos_barrier **barrier, size_t threads);
int minos_barrier_destroy(minos_barrier *barrier);

/* Waits for the rest of this round's threads. *is_leader is true for one of them; it may be null. */
int minos_barrier_wait(minos_barrier *barrier, bool *is_leader);

/* ---- Cores ---- */

/* What the job holds at this moment. Pass null, and 0 for `capacity`, for what you do not need.
 *
 * cores       How many cores.
 * is_managed  Whether a daemon decided this.
 * cpus        Their CPU numbers, up to `capacity`. With no daemon, all that the job may run on.
 * cpu_count   How many CPU numbers there are, which may be more than `capacity`.
 */
int minos_grant(size_t *cores, bool *is_managed, uint32_t *cpus, size_t capacity, size_t *cpu_count);

/* The most cores that the job can be given. It changes when a daemon comes or goes. */
int minos_max_cores(size_t *cores);

#ifdef __cplusplus
}
#endif

#endif
