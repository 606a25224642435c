/* Deciding, once for each libgomp that this process asks for, whether to replace it.

   Two libgomps in one process have separate settings and teams. The loader tells libraries apart
   by inode, so each original gets a copy of its own. The copies are named by their number within
   the process, which lets all processes share a few files. */
#include "audit.h"

struct original *originals;

/* Not a plug-in of libgomp's, nor LLVM's runtime under libgomp's name. */
static bool is_libgomp(const struct object *object) {
    return after(soname(object), "libgomp") && length(soname(object)) <= NAME_MAX &&
           definition(object, "GOMP_barrier", NULL) && !definition(object, "__kmpc_fork_call", NULL);
}

static bool may_replace(const char *path) {
    if (was_restarted_to_keep_libgomp() || !process_suits_runtime())
        return false;
    for (const struct link_map *map = process.program; map; map = map->l_next)
        if (!object_suits_runtime(map) || lack_of(map, path, runtime_path()))
            return false;
    return true;
}

static bool name_copy(struct original *original, size_t number) {
    char *copy = original->copy;
    return append(copy, runtime_path()) && append(copy, ".") && append_number(copy, number) &&
           append(copy, ".") && append(copy, original->soname);
}

/* NULL if the file is no libgomp. */
static struct original *decide(const char *path, struct file_id file, size_t number) {
    struct object object;
    if (!map_file(path, &object))
        return NULL;
    struct original *original = is_libgomp(&object) ? allocate(sizeof *original) : NULL;
    if (original)
        memcpy(original->soname, soname(&object), length(soname(&object)));
    unmap_file(&object);
    if (original) {
        original->file = file;
        original->is_replaced =
            append(original->path, path) && may_replace(path) && name_copy(original, number);
    }
    return original;
}

const char *substitute(const char *path) {
    /* threadpoolctl opens a copy by the name that it finds in /proc. */
    if (!beyond(file_name(path), "gomp") || after(file_name(path), "libgomp-minos-"))
        return path;
    struct file_id file = file_at(path);
    struct original **link = &originals;
    size_t number = 0;
    for (; *link && !is_same_file((*link)->file, file); link = &(*link)->next)
        number++;
    bool is_new = !*link;
    struct original *original = is_new ? (*link = decide(path, file, number)) : *link;
    if (!original || !original->is_replaced)
        return path;
    if (provide_copy(original->copy, original->soname))
        return original->copy;
    original->is_replaced = !is_new;
    return path;
}
