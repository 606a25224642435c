/* Starting the program again, in the same process, before any of its code has run.

   The loader finds a program's libraries one by one, so two things can come to light too late:
   - A library needs libgomp itself, which has been replaced already.
   - The libraries' thread-locals do not fit. Under any auditor glibc lays out static thread-local
     storage before it loads them, and jemalloc or a sanitizer would then fail to load.

   A program on an older glibc is started again without this library.

   What was learnt is passed on in two entries at the end of the environment. They are overwritten
   on arrival, so that they affect no other program. */
#include "audit.h"

#include <fcntl.h>
#include <sys/prctl.h>

/* KEEPS_LIBGOMP:ROOM:NAME, where the name is the one that `ps` shows. */
static const char NOTE[] = "MINOS_RESTART=";
static char SPENT[] = "MINOS_RESTARTED=1";
static const char TUNABLE[] = "glibc.rtld.optional_static_tls=";
static const char OWN_FILE[] = "/proc/self/exe";

/* glibc's default for the tunable, and the bytes that start-up libraries can take from its reserve
   while leaving most of that to `dlopen`. */
enum { DEFAULT_OPTIONAL = 512, FREE_ROOM = 800 };

static bool keeps_libgomp;
static size_t added_room;

static size_t count(char **list) {
    size_t found = 0;
    while (list[found])
        found++;
    return found;
}

void notice_restart(void) {
    char **entries = process.first_environment;
    size_t size = count(entries);
    const char *note = size >= 2 ? after(entries[size - 1], NOTE) : NULL;
    if (!note)
        return;
    keeps_libgomp = take_number(&note);
    added_room = take_number(&note);
    CALL(prctl, PR_SET_NAME, note);
    /* Removing them would hide the auxiliary vector, which programs find past the last entry. */
    entries[size - 2] = entries[size - 1] = SPENT;
}

bool was_restarted_to_keep_libgomp(void) {
    return keeps_libgomp;
}

static uintptr_t auxiliary(uintptr_t type) {
    char **end = process.first_environment + count(process.first_environment);
    for (const ElfW(auxv_t) *it = (const void *)(end + 1); it->a_type != AT_NULL; it++)
        if (it->a_type == type)
            return it->a_un.a_val;
    return 0;
}

static size_t users_optional_room(void) {
    const char *value = beyond(variable("GLIBC_TUNABLES"), TUNABLE);
    size_t room = value ? take_number(&value) : 0;
    return room ? room : DEFAULT_OPTIONAL;
}

static void restart(bool keep, size_t room) {
    static char tunables[PATH_MAX], note[PATH_MAX];
    /* An `exec` would escape Valgrind. A loader run by name has taken its own arguments away. */
    if (is_under_valgrind() || !auxiliary(AT_BASE))
        return;
    char **entries = allocate((count(process.first_environment) + 3) * sizeof *entries), **next = entries;
    if (!entries)
        return;
    for (char **it = process.first_environment; *it; it++)
        if (!equals(*it, SPENT))
            *next++ = *it;
    char name[16] = "";
    CALL(prctl, PR_GET_NAME, name);
    tunables[0] = note[0] = '\0';
    append(tunables, "GLIBC_TUNABLES=");
    append(tunables, TUNABLE);
    append_number(tunables, users_optional_room() + room);
    append(note, NOTE);
    append(note, keep ? "1:" : "0:");
    append_number(note, room);
    append(note, ":");
    append(note, name);
    next[0] = tunables, next[1] = note;
    /* For a script the two differ, and the arguments are already the interpreter's. */
    const char *path = (const char *)auxiliary(AT_EXECFN);
    bool is_own = path && is_same_file(file_at(path), file_at(OWN_FILE));
    CALL(execve, is_own ? path : OWN_FILE, process.arguments, entries);
}

/* The arguments as the kernel has them, with any that a loader which was run by name has taken. */
static char **first_arguments(void) {
    enum { ROOM = 8 << 20 };
    char *text = allocate(ROOM), **words = allocate(ROOM * sizeof *words);
    int fd = open_to_read("/proc/self/cmdline");
    long size = 0;
    for (long more = fd >= 0 && text && words; more > 0; size += more > 0 ? more : 0)
        more = CALL(read, fd, text + size, ROOM - 1 - size);
    CALL(close, fd);
    char **next = words;
    for (char *word = text; word < text + size; word += length(word) + 1)
        *next++ = word;
    return size ? words : NULL;
}

void restart_without_audit(void) {
    static char path[PATH_MAX];
    char **entries = allocate((count(process.first_environment) + 1) * sizeof *entries), **next = entries;
    char **words = auxiliary(AT_BASE) ? process.arguments : first_arguments();
    const char *own = (const char *)auxiliary(AT_EXECFN);
    if (!entries || !words || is_under_valgrind() ||
        CALL(readlinkat, AT_FDCWD, OWN_FILE, path, sizeof path - 1) < 0)
        return;
    /* A list with the user's auditors too stays, since they slow the program anyway. */
    for (char **it = process.first_environment; *it; it++)
        if (!after(*it, "LD_AUDIT=") || beyond(*it, ":"))
            *next++ = *it;
    bool is_own = own && is_same_file(file_at(own), file_at(OWN_FILE));
    if (count(entries) < count(process.first_environment))
        CALL(execve, is_own ? own : path, words, entries);
}

void restart_to_keep_libgomp(void) {
    if (!keeps_libgomp)
        restart(true, added_room);
}

/* Any library's may be needed there, if another object reaches them by the initial-exec model. */
void make_room_for_thread_locals(const char *library) {
    static size_t needed;
    needed += thread_local_size(library);
    /* The extra saves a second restart for the small libraries that follow a big one. */
    if (needed > added_room + FREE_ROOM)
        restart(keeps_libgomp, needed + FREE_ROOM);
}
