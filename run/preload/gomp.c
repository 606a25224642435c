/* The entry points through which GCC's code starts a parallel region.

   The six that end in _start, which compilers before GCC 4.9 call, are left alone: their threads
   count as any others. */
#include "preload.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if __SIZEOF_POINTER__ == 8
#define SYMBOL_OF ELF64_R_SYM
#else
#define SYMBOL_OF ELF32_R_SYM
#endif

/* An entry point's own parameters come after the region's body, its data and its thread count. */
#define CHUNKED_LOOP(EACH, name)                                                                   \
    EACH(name, (long start, long end, long step, long chunk, unsigned flags),                      \
         (start, end, step, chunk, flags))
#define RUNTIME_LOOP(EACH, name)                                                                   \
    EACH(name, (long start, long end, long step, unsigned flags), (start, end, step, flags))
#define VOID_ENTRIES(EACH)                                                                         \
    EACH(GOMP_parallel, (unsigned flags), (flags))                                                 \
    EACH(GOMP_parallel_sections, (unsigned count, unsigned flags), (count, flags))                 \
    CHUNKED_LOOP(EACH, GOMP_parallel_loop_static)                                                  \
    CHUNKED_LOOP(EACH, GOMP_parallel_loop_dynamic)                                                 \
    CHUNKED_LOOP(EACH, GOMP_parallel_loop_guided)                                                  \
    CHUNKED_LOOP(EACH, GOMP_parallel_loop_nonmonotonic_dynamic)                                    \
    CHUNKED_LOOP(EACH, GOMP_parallel_loop_nonmonotonic_guided)                                     \
    RUNTIME_LOOP(EACH, GOMP_parallel_loop_runtime)                                                 \
    RUNTIME_LOOP(EACH, GOMP_parallel_loop_nonmonotonic_runtime)                                    \
    RUNTIME_LOOP(EACH, GOMP_parallel_loop_maybe_nonmonotonic_runtime)

typedef void body_t(void *);

/* What one library's regions need of the runtime that it uses. Never changed or freed once listed. */
struct route {
    struct route *next;
    const void *library;
    bool may_shrink;
    int (*level)(void), (*max_threads)(void), (*thread_limit)(void);
#define FIELD(name, ...) void *name;
    VOID_ENTRIES(FIELD) FIELD(GOMP_parallel_reductions)
};

static _Atomic(struct route *) routes;

HIDES(dlclose)

/* Another library may be loaded at the same address. */
EXPORT int dlclose(void *library) {
    atomic_store(&routes, NULL);
    int result = next_dlclose()(library);
    atomic_store(&routes, NULL);
    return result;
}

static bool is_foreign(const void *code) {
    const void *dynamic = object_at(code).dynamic;
    return dynamic && dynamic != object_at(&routes).dynamic;
}

/* The real GOMP_parallel, as the library at `path` or one that it needs defines it. */
static void *entry_under(const char *path) {
    void *library = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    if (!library)
        return NULL;
    void *entry = dlsym(library, "GOMP_parallel");
    next_dlclose()(library);
    return is_foreign(entry) ? entry : NULL;
}

/* That of the runtime that the loader has bound the caller's other OpenMP calls to, if it has yet. A
   process can have several, and a region must start in the one whose barriers it uses. */
static void *bound_entry(struct object caller) {
    uintptr_t tags[DT_NUM] = {0};
    for (const ElfW(Dyn) *entry = caller.dynamic; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag > 0 && entry->d_tag < DT_NUM)
            tags[entry->d_tag] = entry->d_un.d_ptr;
/* Whether the loader relocates these addresses depends on the architecture. */
#define ADDRESS(tag) (tags[tag] < caller.base ? tags[tag] + caller.base : tags[tag])
    const ElfW(Sym) *symbols = (void *)ADDRESS(DT_SYMTAB);
    const char *names = (void *)ADDRESS(DT_STRTAB);
    const uintptr_t tables[][2] = {
        {ADDRESS(DT_JMPREL), tags[DT_PLTREL] == DT_RELA ? tags[DT_PLTRELSZ] : 0},
        {ADDRESS(DT_RELA), tags[DT_RELASZ]},
    };
    for (size_t table = 0; table < 2; table++) {
        const ElfW(Rela) *slots = (void *)tables[table][0];
        for (size_t at = 0; at < tables[table][1] / sizeof *slots; at++) {
            const char *name = names + symbols[SYMBOL_OF(slots[at].r_info)].st_name;
            if (strncmp(name, "GOMP_", 5) && strncmp(name, "omp_", 4))
                continue;
            void *bound = *(void **)(caller.base + slots[at].r_offset), *entry;
            struct object target = object_at(bound);
            if (is_foreign(bound) && target.dynamic != caller.dynamic &&
                (entry = entry_under(target.path)))
                return entry;
        }
    }
    return NULL;
}

/* The runtime stays loaded from here on. */
static void *runtime_of(struct object caller) {
    /* With nothing bound, look where the loader will: in the global scope, then in the caller's. */
    void *entry = bound_entry(caller);
    entry = entry ? entry : dlsym(RTLD_NEXT, "GOMP_parallel");
    entry = entry ? entry : entry_under(caller.path);
    /* A library may leave it to the one that loads it to bring a runtime. */
    for (struct link_map *map = _r_debug.r_map; map && !entry; map = map->l_next)
        entry = entry_under(map->l_name);
    return entry ? dlopen(object_at(entry).path, RTLD_LAZY | RTLD_NOLOAD) : NULL;
}

static void *required(void *found, const char *what) {
    if (!found) {
        fprintf(stderr, "minos: error: cannot start a parallel region without %s\n", what);
        abort();
    }
    return found;
}

/* Only a library's first region takes the loader's lock. So a constructor, which holds that lock, can
   run a team that starts regions of its own. */
static const struct route *route_for(body_t *body) {
    struct object caller = object_at(body);
    for (struct route *route = atomic_load(&routes); route; route = route->next)
        if (route->library == caller.dynamic)
            return route;

    void *runtime = required(runtime_of(caller), "an OpenMP runtime");
    struct route *route = required(malloc(sizeof *route), "memory");
    *route = (struct route){
        .library = caller.dynamic,
        /* These count on the team that they were told of, and deadlock in a smaller one. */
        .may_shrink = !is_named(caller, "blas") && !is_named(caller, "blis") && !is_named(caller, "mkl"),
        .level = dlsym(runtime, "omp_get_level"),
        .max_threads = dlsym(runtime, "omp_get_max_threads"),
        .thread_limit = dlsym(runtime, "omp_get_thread_limit"),
#define FIND(name, ...) .name = dlsym(runtime, #name),
        VOID_ENTRIES(FIND) FIND(GOMP_parallel_reductions)
    };
    /* An older runtime lacks some, which is not the program's error. */
    dlerror();
    while (!atomic_compare_exchange_weak(&routes, &route->next, route)) {
    }
    return route;
}

/* Returns the number of threads to ask the runtime for: `asked` itself, unless the team shrinks. */
static unsigned enter(const struct route *route, unsigned asked) {
    unsigned wanted = 1;
    if (route->level && route->max_threads && route->thread_limit && route->level() == 0) {
        unsigned limit = route->thread_limit();
        wanted = asked ? asked : (unsigned)route->max_threads();
        wanted = wanted < limit ? wanted : limit;
    }
    unsigned width = enter_region(wanted, route->may_shrink && !asked);
    return width < wanted ? width : asked;
}

#define REAL(name) ((__typeof__(name) *)required(route->name, #name))
#define LIST(...) __VA_ARGS__
#define DEFINE(name, parameters, arguments)                                                        \
    EXPORT void name(body_t *body, void *data, unsigned threads, LIST parameters) {                \
        const struct route *route = route_for(body);                                               \
        REAL(name)(body, data, enter(route, threads), LIST arguments);                             \
        leave_region();                                                                            \
    }
VOID_ENTRIES(DEFINE)

EXPORT unsigned GOMP_parallel_reductions(body_t *body, void *data, unsigned threads, unsigned flags) {
    const struct route *route = route_for(body);
    unsigned used = REAL(GOMP_parallel_reductions)(body, data, enter(route, threads), flags);
    leave_region();
    return used;
}
