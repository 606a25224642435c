/* What this process is, and whether Minos's runtime suits it. */
#include "audit.h"

#include <fcntl.h>

/* src/libraries.rs sets it to LOADER:LIBC:PATH, where the first two are each DEVICE:INODE. */
static const char SETTINGS[] = "MINOS_RUN_OPENMP";

struct process process = {.is_starting = true};

/* The program may have changed it since, as Python scripts do before an import. */
static char **environment(void) {
    static char ***current;
    if (process.is_starting)
        return process.first_environment;
    for (const struct link_map *map = process.program; map && !current; map = map->l_next) {
        struct object object = loaded_object(map);
        if (map != process.program && !equals(soname(&object), "libc.so.6"))
            continue;
        const ElfW(Sym) *symbol = definition(&object, "__environ", NULL);
        current = symbol ? (char ***)(map->l_addr + symbol->st_value) : NULL;
    }
    return current ? *current : process.first_environment;
}

const char *variable(const char *name) {
    for (char **it = environment(); it && *it; it++)
        if (after(after(*it, name), "="))
            return *it + length(name) + 1;
    return NULL;
}

struct settings {
    struct file_id loader, libc;
    const char *runtime;
};

static struct settings settings(void) {
    struct settings found = {.runtime = variable(SETTINGS)};
    uint64_t *numbers[] = {&found.loader.device, &found.loader.inode, &found.libc.device,
                           &found.libc.inode};
    for (size_t at = 0; found.runtime && at < sizeof numbers / sizeof *numbers; at++)
        *numbers[at] = take_number(&found.runtime);
    return found;
}

const char *runtime_path(void) {
    return settings().runtime;
}

/* MINOS_RUN is CORES:PATH, and the path is one of the guardian's descriptors. */
static bool is_supervised(void) {
    char target[32] = "";
    const char *path = beyond(variable("MINOS_RUN"), ":");
    return path && CALL(readlinkat, AT_FDCWD, path, target, sizeof target - 1) > 0 &&
           after(target, "/memfd:minos-run");
}

static bool is_false(const char *value) {
    while (*value == ' ')
        value++;
    for (const char *letter = "false"; *letter; letter++)
        if ((*value++ | ('a' - 'A')) != *letter)
            return false;
    while (*value == ' ')
        value++;
    return !*value;
}

static bool binds_threads(void) {
    const char *binding = variable("OMP_PROC_BIND");
    return (binding && !is_false(binding)) || variable("OMP_PLACES") || variable("GOMP_CPU_AFFINITY");
}

static bool is_traced(void) {
    char status[512] = "";
    int fd = open_to_read("/proc/self/status");
    if (fd < 0)
        return false;
    CALL(read, fd, status, sizeof status - 1);
    CALL(close, fd);
    const char *tracer = beyond(status, "\nTracerPid:\t");
    return tracer && *tracer != '0';
}

bool is_under_valgrind(void) {
    return beyond(variable("LD_PRELOAD"), "/vgpreload_");
}

bool process_suits_runtime(void) {
    bool is_ldd = variable("LD_TRACE_LOADED_OBJECTS");
    return runtime_path() && !equals(variable("MINOS_OPENMP"), "0") && !binds_threads() &&
           !is_ldd && !is_under_valgrind() && is_supervised() && !is_traced();
}

static const char *const SANITIZERS[] = {"libasan.",  "libhwasan.",   "liblsan.", "libtsan.",
                                         "libubsan.", "libclang_rt.", NULL};

/* Checked code calls one of the first symbols. A built-in runtime has the last as a hook. */
static bool is_sanitized(const struct object *object) {
    static const char *const symbols[] = {
        "__asan_init", "__hwasan_init", "__msan_init", "__tsan_init", "__sanitizer_symbolize_code", NULL};
    for (size_t at = 1; at < object->imports; at++)
        if (starts_with_any(object->strings + object->symbols[at].st_name, symbols))
            return true;
    return starts_with_any(soname(object), SANITIZERS);
}

const char *preload_stand_in(void) {
    for (const struct link_map *map = process.program; map; map = map->l_next) {
        struct object object = loaded_object(map);
        bool is_program = map == process.program;
        if (is_sanitized(&object) || (is_program && starts_with_any(first_need(&object), SANITIZERS)))
            return is_program ? first_need(&object) : map->l_name;
    }
    return NULL;
}

bool object_suits_runtime(const struct link_map *map) {
    struct object object = loaded_object(map);
    if (after(soname(&object), "ld-linux"))
        return is_same_file(file_at(map->l_name), settings().loader);
    if (after(soname(&object), "libc.so."))
        return is_same_file(file_at(map->l_name), settings().libc);
    return !is_sanitized(&object);
}
