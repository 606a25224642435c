/* The library that `minos run` preloads into a command's processes. It shares one page with the
   supervisor, which src/page.rs describes field by field. With no page it changes nothing.

   It must load under any C library, so it is linked with none, and calls only what glibc 2.17 and musl
   both have in libc itself. `NEXT` finds the rest. */
#pragma once

#include <link.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* An old program may define an `environ` of its own. */
extern char **__environ;

#define EXPORT __attribute__((visibility("default")))
/* The other models may allocate on first use. */
#define PER_THREAD __thread __attribute__((tls_model("initial-exec")))

/* Defines next_NAME(), which gives the function of that name in the libraries behind this one. */
#define NEXT(name)                                                                                 \
    static __typeof__(name) *next_##name(void) {                                                   \
        static _Atomic(void *) found;                                                              \
        return found ? found : (found = next_function(#name));                                     \
    }

/* The same, looked up at load, because a fork child may find the loader's lock held. */
#define HIDES(name)                                                                                \
    NEXT(name)                                                                                     \
    __attribute__((constructor)) static void find_##name(void) {                                   \
        next_##name();                                                                             \
    }

enum { MASK_BYTES = 1024, SELF_PINNED = 256, TEAMS = 1024, NAME_BYTES = 256, GUESTS = 16384 };
enum mask { REPORTED, UNCONFINED, CONFINED, CONFINED_BEFORE, MASKS };
enum activity { OUTSIDE, WAITING, INSIDE, POOL };
enum role { TEAM, LINKED_THREAD, LINKED_PROCESS, TAKES_TURNS, NESTED_RUN };
/* Added to the id of a guest while it starts another program. */
enum { LEAVING = 1 << 30 };

/* A thread that starts parallel regions, a process's pool of spinning threads, or a whole process. */
struct team {
    _Alignas(64) _Atomic uint32_t pid;
    _Atomic uint32_t tid, activity, wanted, width, regions, is_elastic, has_spun, role;
};

struct page {
    _Atomic uint32_t is_closed, is_elastic, team_limit, guardian;
    _Atomic uint64_t pulse, job;
    _Atomic uint32_t self_pinned_count, is_moving, teams_used, has_ended, pool_limit, is_holding;
    _Alignas(64) _Atomic uint32_t self_pinned[SELF_PINNED];
    unsigned char masks[MASKS][MASK_BYTES];
    struct team teams[TEAMS];
    /* These are set before the command starts. */
    uint64_t command;
    double weight, own_weight;
    uint32_t max_cores, own_max_cores;
    char name[NAME_BYTES];
    /* The processes that may be confined, each at its id modulo the size. */
    _Atomic uint32_t guests[GUESTS];
};
_Static_assert(offsetof(struct page, teams) == 5184 && sizeof(struct team) == 64,
               "src/page.rs has the same layout");

/* page.c */

/* The page, or NULL if this process has no supervisor. */
struct page *shared_page(void);

/* Whether the page is that of a shell's job. */
bool is_in_shell(void);

/* This process has none from here on. */
void forget_page(void);

void in_fork_child(void (*handler)(void));

/* Waits while a word of the page is set, unless the supervisor is dead or stopped. */
void wait_while(_Atomic uint32_t *word, long pause_ns);

/* A slot that is freed when `thread` ends, or NULL if there is none. */
struct team *claim(pid_t thread, enum role role);

/* Goes through the slots of a process, from NULL to NULL. */
struct team *next_slot(pid_t process, struct team *team);

/* affinity.c */

/* Gives back the CPUs that the supervisor, or the runtime of an ancestor, has taken from the calling
   thread or from all threads. The supervisor must have been told to leave the process alone. */
void free_caller(struct page *page);
void free_process(struct page *page);

/* Gives the caller the CPUs that it is told of, for a program that it starts to inherit. Returns
   whether a runtime had pinned it, to the CPUs that are then in `pin`, for `pin_again`. */
bool free_for_child(struct page *page, unsigned char pin[MASK_BYTES]);
void pin_again(struct page *page, const unsigned char pin[MASK_BYTES]);

/* exec.c */

/* The value of the entry that starts with `prefix`, which ends with its equals sign. */
char *value_of(char *const environment[], const char *prefix);

/* builds.c */

/* Opens the job's jobserver again, if a program in between has closed it but still names it. */
void reopen_jobserver(char *const environment[]);

/* What a child gets in place of this entry of the environment. NULL is nothing. */
char *makeflags_for_child(char *entry);

/* loader.c */

/* A loaded library, or the program, whose path is empty. */
struct object {
    const char *path;
    uintptr_t start, end;
    /* Where it was loaded, and its dynamic section if it has one. */
    uintptr_t base;
    const ElfW(Dyn) *dynamic;
};

/* The one that holds `address`. If none does, it is empty. */
struct object object_at(const void *address);

/* Whether `part` is in the name of its file, which may be that of a link, or in its soname. */
bool is_named(struct object object, const char *part);

/* NULL if there is none. */
void *symbol_in(struct object object, const char *name);
void *next_function(const char *name);

bool is_go_program(void);
