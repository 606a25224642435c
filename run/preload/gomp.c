/* The entry points through which GCC's code starts a parallel region.

   The six that end in _start, which compilers before GCC 4.9 call, are left alone: their threads
   count as any others. */
#include "preload.h"

#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if __SIZEOF_POINTER__ == 8
#define SYMBOL_OF ELF64_R_SYM
#else
#define SYMBOL_OF ELF32_R_SYM
#endif

typedef void body_t(void *);

/* What one region's body needs of the runtime that its own library uses. */
struct route {
    void *entry;
    int (*level)(void), (*max_threads)(void);
    bool may_shrink;
};

enum { ROUTES = 4096, PROBES = 16 };
static struct {
    _Atomic(body_t *) body;
    _Atomic bool is_ready;
    struct route route;
} routes[ROUTES];

static void *library_of(const void *code) {
    Dl_info info;
    return dladdr(code, &info) ? dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;
}

/* The runtime that the loader has bound the caller's other OpenMP calls to, if it has yet. A process
   can have several, and a region must start in the one whose barriers it uses. */
static void *bound_runtime(const void *caller) {
    Dl_info info, own, target;
    struct link_map *map;
    if (!dladdr1(caller, &info, (void **)&map, RTLD_DL_LINKMAP) || !dladdr(routes, &own))
        return NULL;
    uintptr_t tags[DT_NUM] = {0};
    for (const ElfW(Dyn) *entry = map->l_ld; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag > 0 && entry->d_tag < DT_NUM)
            tags[entry->d_tag] = entry->d_un.d_ptr;
/* Whether the loader relocates these addresses depends on the architecture. */
#define ADDRESS(tag) (tags[tag] < map->l_addr ? tags[tag] + map->l_addr : tags[tag])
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
            void *bound = *(void **)(map->l_addr + slots[at].r_offset);
            if (dladdr(bound, &target) && target.dli_fbase != info.dli_fbase &&
                target.dli_fbase != own.dli_fbase)
                return library_of(bound);
        }
    }
    return NULL;
}

static struct route find_route(body_t *body, const char *name) {
    /* With nothing bound, look where the loader will: in the global scope, then in the caller's. */
    void *runtime = bound_runtime(body), *entry = runtime ? dlsym(runtime, name) : NULL;
    if (!entry)
        entry = dlsym(RTLD_NEXT, name);
    if (!entry && (runtime = library_of(body)))
        entry = dlsym(runtime, name);
    if (!entry || lies_in(entry, "libminos-run")) {
        fprintf(stderr, "minos: error: no OpenMP runtime in this process has %s\n", name);
        abort();
    }
    runtime = library_of(entry);
    return (struct route){
        .entry = entry,
        .level = runtime ? dlsym(runtime, "omp_get_level") : NULL,
        .max_threads = runtime ? dlsym(runtime, "omp_get_max_threads") : NULL,
        /* These count on the team that they were told of, and deadlock in a smaller one. */
        .may_shrink = !lies_in(body, "blas") && !lies_in(body, "blis") && !lies_in(body, "mkl"),
    };
}

static struct route route_for(body_t *body, const char *name) {
    for (size_t probe = 0; probe < PROBES; probe++) {
        __auto_type cached = &routes[((uintptr_t)body / 16 + probe) % ROUTES];
        body_t *owner = atomic_load(&cached->body);
        if (owner == body && atomic_load(&cached->is_ready))
            return cached->route;
        if (!owner && atomic_compare_exchange_strong(&cached->body, &owner, body)) {
            cached->route = find_route(body, name);
            atomic_store(&cached->is_ready, true);
            return cached->route;
        }
    }
    return find_route(body, name);
}

/* Returns the number of threads to ask the runtime for: `asked` itself, unless the team shrinks. */
static unsigned enter(struct route route, unsigned asked) {
    bool is_outermost = route.level && route.max_threads && route.level() == 0;
    unsigned wanted = !is_outermost ? 1 : asked ? asked : (unsigned)route.max_threads();
    unsigned width = enter_region(wanted, route.may_shrink && !asked);
    return width < wanted ? width : asked;
}

#define LIST(...) __VA_ARGS__
#define ENTRY(name, parameters, arguments)                                                         \
    EXPORT void name(body_t *body, void *data, unsigned threads, LIST parameters) {                \
        struct route route = route_for(body, #name);                                               \
        ((__typeof__(name) *)route.entry)(body, data, enter(route, threads), LIST arguments);      \
        leave_region();                                                                            \
    }
#define CHUNKED_LOOP(name)                                                                         \
    ENTRY(name, (long start, long end, long step, long chunk, unsigned flags),                     \
          (start, end, step, chunk, flags))
#define RUNTIME_LOOP(name)                                                                         \
    ENTRY(name, (long start, long end, long step, unsigned flags), (start, end, step, flags))

ENTRY(GOMP_parallel, (unsigned flags), (flags))
ENTRY(GOMP_parallel_sections, (unsigned count, unsigned flags), (count, flags))
CHUNKED_LOOP(GOMP_parallel_loop_static)
CHUNKED_LOOP(GOMP_parallel_loop_dynamic)
CHUNKED_LOOP(GOMP_parallel_loop_guided)
CHUNKED_LOOP(GOMP_parallel_loop_nonmonotonic_dynamic)
CHUNKED_LOOP(GOMP_parallel_loop_nonmonotonic_guided)
RUNTIME_LOOP(GOMP_parallel_loop_runtime)
RUNTIME_LOOP(GOMP_parallel_loop_nonmonotonic_runtime)
RUNTIME_LOOP(GOMP_parallel_loop_maybe_nonmonotonic_runtime)

EXPORT unsigned GOMP_parallel_reductions(body_t *body, void *data, unsigned threads, unsigned flags) {
    struct route route = route_for(body, "GOMP_parallel_reductions");
    unsigned used =
        ((__typeof__(GOMP_parallel_reductions) *)route.entry)(body, data, enter(route, threads), flags);
    leave_region();
    return used;
}
