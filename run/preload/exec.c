/* Starting another program. That may be one that cannot have this library, so it must inherit no
   confinement, and no name of a library that it cannot open.

   All of this may run in the child of a `vfork`, so it allocates only on the stack. */
#include "preload.h"

#include <alloca.h>
#include <errno.h>
#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* src/libraries.rs names the libraries through this folder, or else directly. */
static const char PLATFORM[] = "/${PLATFORM}";

char *value_of(char *const environment[], const char *prefix) {
    for (char *const *it = environment; it && *it; it++)
        if (strncmp(*it, prefix, strlen(prefix)) == 0)
            return *it + strlen(prefix);
    return NULL;
}

/* After a change of user or of root, the loader would complain of one of Minos's libraries. */
static bool must_drop(const char *name, size_t length, bool is_unwanted) {
    if (length >= PATH_MAX || !memmem(name, length, "/libminos-", strlen("/libminos-")))
        return false;
    char path[length + 1];
    memcpy(path, name, length);
    path[length] = '\0';
    char *platform = strstr(path, PLATFORM);
    if (platform)
        memmove(platform, platform + strlen(PLATFORM), strlen(platform + strlen(PLATFORM)) + 1);
    return is_unwanted || access(path, R_OK) != 0;
}

/* Whether `entry` is a list for the loader with such libraries. Writes it without them to `out`,
   which may be NULL, or `entry` itself if it is known to have some. */
static bool drop_libraries(char *const environment[], const char *entry, char *out) {
    bool is_preload = strncmp(entry, "LD_PRELOAD=", strlen("LD_PRELOAD=")) == 0;
    if (!is_preload && strncmp(entry, "LD_AUDIT=", strlen("LD_AUDIT=")))
        return false;
    /* Under any auditor, Valgrind reports invalid frees within glibc. */
    bool is_unwanted = !is_preload && value_of(environment, "VALGRIND_LAUNCHER=");
    const char *name = strchr(entry, '=') + 1;
    bool has_dropped = false;
    out = out ? (char *)memmove(out, entry, name - entry) + (name - entry) : NULL;
    for (size_t length; *name; name += length + (name[length] != '\0')) {
        length = strcspn(name, is_preload ? ": " : ":");
        if (must_drop(name, length, is_unwanted))
            has_dropped = true;
        else if (out)
            out = (char *)memmove(out, name, length) + length, *out++ = ':';
    }
    if (out)
        out[-(out[-1] == ':')] = '\0';
    return has_dropped;
}

/* The bytes that `rewrite` needs, or 0 if there is nothing to change. */
static size_t room_to_rewrite(char *const environment[]) {
    size_t count = 0, text = 0;
    for (; environment && environment[count]; count++) {
        char *entry = environment[count];
        bool has_libraries = drop_libraries(environment, entry, NULL);
        text += has_libraries ? strlen(entry) + 1 : makeflags_for_child(entry) != entry;
    }
    return text ? (count + 1) * sizeof(char *) + text : 0;
}

static char *const *rewrite(char *const environment[], void *memory, size_t room) {
    size_t count = 0;
    while (environment[count])
        count++;
    char **entries = memory, **next = entries, *text = (char *)(entries + count + 1);
    for (char *const *it = environment; *it; it++) {
        char *entry = makeflags_for_child(*it);
        if (text + strlen(*it) < (char *)memory + room && drop_libraries(environment, *it, text)) {
            entry = strchr(text, '=')[1] ? text : NULL;
            text += strlen(text) + 1;
        }
        if (entry)
            *next++ = entry;
    }
    *next = NULL;
    return entries;
}

struct departure {
    struct page *page;
    uint32_t id;
    bool was_guest, was_pinned;
    unsigned char pin[MASK_BYTES];
};

/* The supervisor sets `is_moving` and then reads the guests, so either it sees this or this waits. */
static void depart(struct departure *it, uint32_t id) {
    it->id = id;
    if (!(it->page = shared_page()))
        return;
    it->was_guest = atomic_exchange(&it->page->guests[id % GUESTS], id | LEAVING) == id;
    wait_while(&it->page->is_moving, 50000);
    it->was_pinned = free_for_child(it->page, it->pin);
}

/* The supervisor confines the caller again when it next looks. */
static void come_back(struct departure *it) {
    int saved = errno;
    uint32_t leaving = it->id | LEAVING;
    if (it->page)
        atomic_compare_exchange_strong(&it->page->guests[it->id % GUESTS], &leaving, it->was_guest ? it->id : 0);
    if (it->page && it->was_pinned)
        pin_again(it->page, it->pin);
    errno = saved;
}

/* Returns the value of `call`, which is made with the thread or process `id` away. */
#define RETURN_AWAY(id, call)                                                                      \
    struct departure departure;                                                                    \
    depart(&departure, id);                                                                        \
    __auto_type result = call;                                                                     \
    come_back(&departure);                                                                         \
    return result

#define PREPARE(environment)                                                                       \
    int saved = errno;                                                                             \
    size_t room = room_to_rewrite(environment);                                                    \
    void *memory = alloca(room);                                                                   \
    environment = room ? rewrite(environment, memory, room) : environment;                         \
    errno = saved

HIDES(execve)
HIDES(execvpe)
HIDES(execv)
HIDES(execvp)
HIDES(fexecve)
HIDES(posix_spawn)
HIDES(posix_spawnp)
HIDES(system)
HIDES(popen)

/* Another library may wrap the call that the program made, so `as_it_is` is that one, if it takes no
   environment. */
static int become(__typeof__(execve) *call, __typeof__(execv) *as_it_is, const char *file,
                  char *const words[], char *const environment[]) {
    PREPARE(environment);
    reopen_jobserver(environment);
    RETURN_AWAY(getpid(), as_it_is && !room ? as_it_is(file, words) : call(file, words, environment));
}

EXPORT int execve(const char *path, char *const words[], char *const environment[]) {
    return become(next_execve(), NULL, path, words, environment);
}

EXPORT int execvpe(const char *name, char *const words[], char *const environment[]) {
    return become(next_execvpe(), NULL, name, words, environment);
}

EXPORT int execv(const char *path, char *const words[]) {
    return become(next_execve(), next_execv(), path, words, __environ);
}

EXPORT int execvp(const char *name, char *const words[]) {
    return become(next_execvpe(), next_execvp(), name, words, __environ);
}

EXPORT int fexecve(int file, char *const words[], char *const environment[]) {
    PREPARE(environment);
    RETURN_AWAY(getpid(), next_fexecve()(file, words, environment));
}

EXPORT int execveat(int folder, const char *path, char *const words[], char *const environment[], int flags) {
    PREPARE(environment);
    RETURN_AWAY(getpid(), (int)syscall(SYS_execveat, folder, path, words, environment, flags));
}

/* Defines a function whose words are its arguments. The last expression gives the environment. */
#define WITH_LISTED_WORDS(name, call, environment)                                                 \
    EXPORT int name(const char *file, const char *first, ...) {                                    \
        va_list rest;                                                                              \
        size_t count = 0;                                                                          \
        va_start(rest, first);                                                                     \
        for (const char *volatile word = first; word; word = va_arg(rest, char *))                 \
            count++;                                                                               \
        va_end(rest);                                                                              \
        char *words[count + 1];                                                                    \
        words[0] = (char *)first;                                                                  \
        va_start(rest, first);                                                                     \
        for (size_t at = 1; at <= count; at++)                                                     \
            words[at] = va_arg(rest, char *);                                                      \
        int result = become(call, NULL, file, words, environment);                                 \
        va_end(rest);                                                                              \
        return result;                                                                             \
    }

WITH_LISTED_WORDS(execl, next_execve(), __environ)
WITH_LISTED_WORDS(execlp, next_execvpe(), __environ)
WITH_LISTED_WORDS(execle, next_execve(), va_arg(rest, char **))

EXPORT int posix_spawn(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,
                       const posix_spawnattr_t *attributes, char *const words[], char *const environment[]) {
    PREPARE(environment);
    RETURN_AWAY(syscall(SYS_gettid), next_posix_spawn()(child, path, actions, attributes, words, environment));
}

EXPORT int posix_spawnp(pid_t *child, const char *name, const posix_spawn_file_actions_t *actions,
                        const posix_spawnattr_t *attributes, char *const words[], char *const environment[]) {
    PREPARE(environment);
    RETURN_AWAY(syscall(SYS_gettid), next_posix_spawnp()(child, name, actions, attributes, words, environment));
}

/* The next two take no environment, so the process's own must lose the names. */
static void forget_unreachable(void) {
    int saved = errno;
    for (char **it = __environ; it && *it; it++)
        if (drop_libraries(__environ, *it, NULL))
            drop_libraries(__environ, *it, *it);
    errno = saved;
}

EXPORT int system(const char *line) {
    forget_unreachable();
    RETURN_AWAY(syscall(SYS_gettid), next_system()(line));
}

EXPORT FILE *popen(const char *line, const char *mode) {
    forget_unreachable();
    RETURN_AWAY(syscall(SYS_gettid), next_popen()(line, mode));
}
