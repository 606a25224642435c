/* The library that `minos run` names in LD_AUDIT. When the loader is about to open a libgomp, it
   is given a copy of Minos's OpenMP runtime instead.

   This is loaded into every process of a job, so it uses no C library, which would be loaded a
   second time, and it prints nothing. The loader holds its lock around every call. */
#pragma once

#include <limits.h>
#include <link.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/syscall.h>

/* system.c: what a C library would offer. */

/* Returns a negative error number on failure. */
long kernel(long number, long a, long b, long c, long d, long e, long f);
#define PADDED(number, a, b, c, d, e, f, ...)                                                      \
    kernel(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
#define CALL(name, ...) PADDED(SYS_##name, __VA_ARGS__, 0, 0, 0, 0, 0, 0)

struct file_id {
    uint64_t device, inode;
};

/* All zeros if there is no such file. */
struct file_id file_at(const char *path);
bool is_same_file(struct file_id one, struct file_id other);
int open_to_read(const char *path);
/* Zeroed memory that is never freed, or NULL. */
void *allocate(size_t size);
void *memcpy(void *to, const void *from, size_t size);

size_t length(const char *text);
bool equals(const char *text, const char *other);
/* What follows `prefix` at the start of `text`, or `part` anywhere in it. NULL if it is not there,
   or if `text` is NULL. */
const char *after(const char *text, const char *prefix);
const char *beyond(const char *text, const char *part);
/* The list ends with NULL. */
bool starts_with_any(const char *text, const char *const prefixes[]);
const char *file_name(const char *path);
/* Takes a decimal number, and the separator after it, from the start of `*text`. */
uint64_t take_number(const char **text);
/* Each adds to a string in a buffer of PATH_MAX bytes, and fails if that is full. */
bool append(char *buffer, const char *text);
bool append_number(char *buffer, uint64_t number);

/* elf.c: reading libraries, whether loaded or on disk. */

struct object {
    const ElfW(Dyn) *dynamic;
    uintptr_t base;
    /* Of the mapped file at `base`. Zero for an object that the loader has mapped. */
    size_t file_size;
    const char *strings;
    const ElfW(Sym) *symbols;
    /* No symbol from `imports` on is undefined. */
    size_t symbol_count, imports;
};

struct object loaded_object(const struct link_map *map);
/* Fails unless the file is a shared library for this processor. */
bool map_file(const char *path, struct object *object);
void unmap_file(struct object *object);
/* Where an entry of the dynamic section points, or NULL. */
const void *table(const struct object *object, ElfW(Sxword) tag);
/* Empty if it has none. */
const char *soname(const struct object *object);
/* NULL if it needs none. */
const char *first_need(const struct object *object);
bool needs_library(const struct object *object, const char *name);
/* The version that a symbol has or asks for, or NULL. */
const char *version_of(const struct object *object, size_t symbol);
/* With no version, any will do. */
const ElfW(Sym) *definition(const struct object *object, const char *name, const char *version);
/* The bytes that a library's thread-locals take. */
size_t thread_local_size(const char *path);

/* process.c: what this process is, and whether Minos's runtime suits it. */

struct process {
    char **arguments, **first_environment;
    const struct link_map *program;
    /* No code of the program's has run yet. */
    bool is_starting;
};
extern struct process process;

/* From the environment as it is now. */
const char *variable(const char *name);
/* The file that `minos run` wrote, of which the copies are made. NULL outside a job. */
const char *runtime_path(void);
bool is_under_valgrind(void);
bool process_suits_runtime(void);
/* False for a sanitizer's code, and for another loader or C library than Minos's own. */
bool object_suits_runtime(const struct link_map *map);
/* A sanitizer must come first, and see the program alone. So a program that has one is given this in
   place of the preload library: one that it loads first anyway. Otherwise NULL. */
const char *preload_stand_in(void);

/* imports.c: what an object asks of libgomp that the runtime lacks. */

enum lack {
    LACKS_NOTHING,
    /* Such as OpenACC, which shares no state with a team. */
    LACKS_SEPARATE_PART,
    LACKS_OPENMP,
};
enum lack lack_of(const struct link_map *map, const char *original, const char *runtime);

/* originals.c: the libgomps that this process has asked for. */

struct original {
    struct original *next;
    struct file_id file;
    bool is_replaced;
    char soname[NAME_MAX + 1], path[PATH_MAX], copy[PATH_MAX];
};
/* In the order of asking. */
extern struct original *originals;

/* The file to open in place of `path`, which may be `path` itself. */
const char *substitute(const char *path);

/* copies.c */

/* Makes sure that `path` holds the runtime under this soname. */
bool provide_copy(const char *path, const char *name);

/* restart.c: starting the program again, before any of its code has run. */

void notice_restart(void);
bool was_restarted_to_keep_libgomp(void);
/* Returns if it cannot. */
void restart_to_keep_libgomp(void);
/* For a loader that is too old. Returns if it cannot. */
void restart_without_audit(void);
/* Restarts if the thread-locals of the start-up libraries may no longer fit. */
void make_room_for_thread_locals(const char *library);

/* supplement.c: libgomp itself, for a library that comes too late to keep it. */

void supplement(struct link_map *map, const struct original *original);
/* The original that a name added by `supplement` stands for, or NULL. */
const char *supplement_path(const char *name);
