/* Writing copies of the runtime, beside the file that `minos run` wrote. */
#include "audit.h"

#include <fcntl.h>
#include <sys/resource.h>

static bool is_copy(const char *path, const struct object *runtime, const char *name) {
    struct object copy;
    bool is_whole = map_file(path, &copy) && copy.file_size == runtime->file_size &&
                    equals(soname(&copy), name);
    unmap_file(&copy);
    return is_whole;
}

/* A write past the limit would kill the program. */
static bool is_within_file_limit(size_t size) {
    struct rlimit limit;
    return CALL(prlimit64, 0, RLIMIT_FSIZE, NULL, &limit) == 0 && size <= limit.rlim_cur;
}

static bool write_copy(int fd, const struct object *runtime, const char *name) {
    long size = runtime->file_size, name_size = length(name) + 1;
    return CALL(write, fd, runtime->base, size) == size &&
           CALL(pwrite64, fd, name, name_size, (uintptr_t)soname(runtime) - runtime->base) == name_size &&
           CALL(fchmod, fd, 0644) == 0;
}

static bool make_copy(const char *path, const struct object *runtime, const char *name) {
    static char draft[PATH_MAX];
    /* Process ids are not unique among the containers and hosts that may share the folder. */
    uint64_t unique = CALL(getpid, 0);
    CALL(getrandom, &unique, sizeof unique);
    draft[0] = '\0';
    if (length(name) > length(soname(runtime)) || !is_within_file_limit(runtime->file_size) ||
        !(append(draft, path) && append(draft, ".") && append_number(draft, unique)))
        return false;
    int fd = CALL(openat, AT_FDCWD, draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return false;
    bool is_written = write_copy(fd, runtime, name);
    is_written &= CALL(close, fd) == 0;
    /* A link leaves alone a copy that another process has just made, and may have loaded. */
    bool is_placed = is_written && (CALL(linkat, AT_FDCWD, draft, AT_FDCWD, path) == 0 ||
                                    is_copy(path, runtime, name) ||
                                    CALL(renameat2, AT_FDCWD, draft, AT_FDCWD, path) == 0);
    CALL(unlinkat, AT_FDCWD, draft);
    return is_placed;
}

bool provide_copy(const char *path, const char *name) {
    struct object runtime;
    if (!runtime_path() || !map_file(runtime_path(), &runtime))
        return file_at(path).inode;
    bool is_there = is_copy(path, &runtime, name) || make_copy(path, &runtime, name);
    unmap_file(&runtime);
    return is_there;
}
