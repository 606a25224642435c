/* A library that `dlopen` brings may need OpenACC from a libgomp that has been replaced already.
   The loader matches that name without asking the auditor, and would refuse the library for a
   missing version. So before the loader goes on, the library's tables are changed: it needs the
   original too, after the runtime, and its versions are optional. Its OpenMP calls still reach the
   runtime that the rest of the process uses. */
#include "audit.h"

/* Keeps the name from matching the copy, which the loader knows by the original's path. */
static const char MARK[] = "minos-original:";

const char *supplement_path(const char *name) {
    return after(name, MARK);
}

static size_t needed_versions_size(const char *start) {
    size_t size = 0;
    for (size_t at = 0, step = 1; step; at += step) {
        const ElfW(Verneed) *file = (const void *)(start + at);
        for (size_t version = at + file->vn_aux, next = 1; next; version += next) {
            next = ((const ElfW(Vernaux) *)(start + version))->vna_next;
            size = version + sizeof(ElfW(Vernaux)) > size ? version + sizeof(ElfW(Vernaux)) : size;
        }
        step = file->vn_next;
    }
    return size;
}

/* The table is in read-only memory, so this makes another. */
static void *with_optional_versions(const struct object *object, const char *library) {
    const char *old = table(object, DT_VERNEED);
    char *start = old ? allocate(needed_versions_size(old)) : NULL;
    if (!start)
        return NULL;
    memcpy(start, old, needed_versions_size(old));
    for (size_t at = 0, step = 1; step; at += step) {
        const ElfW(Verneed) *file = (const void *)(start + at);
        bool is_libgomps = equals(object->strings + file->vn_file, library);
        for (size_t version = at + file->vn_aux, next = is_libgomps; next; version += next) {
            ElfW(Vernaux) *it = (void *)(start + version);
            it->vna_flags |= VER_FLG_WEAK;
            next = it->vna_next;
        }
        step = file->vn_next;
    }
    return start;
}

void supplement(struct link_map *map, const struct original *original) {
    struct object object = loaded_object(map);
    char *versions = with_optional_versions(&object, original->soname);
    size_t count = 0;
    bool is_writable = false;
    /* The loader adds the base to this entry only if it can write to the section. */
    for (; map->l_ld[count].d_tag != DT_NULL; count++)
        if (map->l_ld[count].d_tag == DT_STRTAB)
            is_writable = map->l_ld[count].d_un.d_ptr == (uintptr_t)object.strings;
    ElfW(Dyn) *longer = is_writable ? allocate((count + 2) * sizeof *longer + PATH_MAX) : NULL;
    char *name = longer ? (char *)(longer + count + 2) : NULL;
    if (!name || !append(name, MARK) || !append(name, original->path))
        return;
    /* The loader holds a pointer to this very entry, but walks `l_ld` for the needed libraries. */
    for (size_t at = 0; versions && at < count; at++)
        if (map->l_ld[at].d_tag == DT_VERNEED)
            map->l_ld[at].d_un.d_ptr = (uintptr_t)versions - map->l_addr;
    memcpy(longer, map->l_ld, count * sizeof *longer);
    longer[count] = (ElfW(Dyn)){DT_NEEDED, {(uintptr_t)name - (uintptr_t)object.strings}};
    map->l_ld = longer;
}
