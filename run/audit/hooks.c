/* The loader's calls, which rtld-audit(7) describes. None is for symbols, so calls cost no more. */
#include "audit.h"

#define EXPORT __attribute__((visibility("default")))

/* That of glibc 2.35. Before it, any auditor slows every call between libraries. */
enum { INTERFACE = 2 };

/* The copy that the loader is opening. It goes on calling that by the original's path. */
static const char *opening;

/* The loader is too old, and could not be left. */
static bool is_idle;

__attribute__((constructor)) static void start(int count, char **arguments, char **environment) {
    (void)count;
    process.arguments = arguments;
    process.first_environment = environment;
    notice_restart();
}

EXPORT unsigned la_version(unsigned offered) {
    if (offered >= INTERFACE)
        return INTERFACE;
    /* To decline would crash glibc 2.17. */
    restart_without_audit();
    is_idle = true;
    return offered;
}

EXPORT void la_activity(uintptr_t *cookie, unsigned activity) {
    if (activity == LA_ACT_CONSISTENT && *cookie == (uintptr_t)process.program)
        process.is_starting = false;
}

/* A bare name is left to the search, which comes back here with each path that it tries. */
EXPORT char *la_objsearch(const char *name, uintptr_t *cookie, unsigned stage) {
    if (is_idle)
        return (char *)name;
    if (supplement_path(name))
        return (char *)supplement_path(name);
    if (process.is_starting && after(file_name(name), "libminos-run-") && preload_stand_in())
        return (char *)preload_stand_in();
    if (!*cookie || (stage == LA_SER_ORIG && file_name(name) == name))
        return (char *)name;
    const char *path = substitute(name);
    opening = path == name ? NULL : path;
    return (char *)path;
}

/* An object that comes after the decision may show that it was wrong. */
static void reconsider(struct link_map *map, const struct original *original) {
    enum lack lack = lack_of(map, original->path, original->copy);
    if (process.is_starting && (lack || !object_suits_runtime(map)))
        restart_to_keep_libgomp();
    struct object object = loaded_object(map);
    /* Better that it fails to load than that its teams are split between two runtimes. */
    if (lack == LACKS_SEPARATE_PART && needs_library(&object, original->soname))
        supplement(map, original);
}

EXPORT unsigned la_objopen(struct link_map *map, Lmid_t namespace, uintptr_t *cookie) {
    const char *path = opening ? opening : map->l_name;
    opening = NULL;
    /* What `dlmopen` sets apart has a C library of its own, and keeps its libgomp. */
    if (namespace != LM_ID_BASE || is_idle) {
        *cookie = 0;
        return 0;
    }
    if (!process.program)
        process.program = map;
    else if (process.is_starting && file_name(path) != path)
        make_room_for_thread_locals(path);
    for (const struct original *it = originals; it; it = it->next)
        if (it->is_replaced)
            reconsider(map, it);
    return 0;
}
