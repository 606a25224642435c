/* Reading what the loader has loaded. `dlsym` and `dladdr` would wait for any constructor that runs,
   and an older glibc has them in a library that the program may lack. */
#include "preload.h"

#include <dlfcn.h>
#include <string.h>
#include <sys/auxv.h>

#ifdef __aarch64__
/* libgcc's atomics call this, which musl lacks. */
unsigned long __getauxval(unsigned long type) {
    return getauxval(type);
}
#endif

static struct object object_of(const struct dl_phdr_info *info) {
    struct object object = {info->dlpi_name ? info->dlpi_name : "", UINTPTR_MAX, 0, info->dlpi_addr, NULL};
    for (const ElfW(Phdr) *part = info->dlpi_phdr; part < info->dlpi_phdr + info->dlpi_phnum; part++) {
        uintptr_t start = info->dlpi_addr + part->p_vaddr;
        if (part->p_type == PT_LOAD) {
            object.start = start < object.start ? start : object.start;
            object.end = start + part->p_memsz;
        } else if (part->p_type == PT_DYNAMIC) {
            object.dynamic = (const ElfW(Dyn) *)start;
        }
    }
    return object;
}

static bool holds(struct object object, uintptr_t address) {
    return object.start <= address && address < object.end;
}

/* The address comes in as the start. */
static int find_holder(struct dl_phdr_info *info, size_t size, void *data) {
    (void)size;
    struct object *sought = data, object = object_of(info);
    if (!holds(object, sought->start))
        return false;
    *sought = object;
    return true;
}

#ifdef DLFO_STRUCT_HAS_EH_DBASE
#pragma weak _dl_find_object
#endif

struct object object_at(const void *address) {
#ifdef DLFO_STRUCT_HAS_EH_DBASE
    /* It takes no lock. */
    struct dl_find_object found;
    if (_dl_find_object && _dl_find_object((void *)address, &found) == 0) {
        const struct link_map *map = found.dlfo_link_map;
        return (struct object){map->l_name, (uintptr_t)found.dlfo_map_start, (uintptr_t)found.dlfo_map_end,
                               map->l_addr, map->l_ld};
    }
#endif
    struct object object = {.path = "", .start = (uintptr_t)address};
    return dl_iterate_phdr(find_holder, &object) ? object : (struct object){.path = ""};
}

static uintptr_t entry(struct object object, intptr_t tag) {
    for (const ElfW(Dyn) *it = object.dynamic; it && it->d_tag != DT_NULL; it++)
        if (it->d_tag == tag)
            return it->d_un.d_val;
    return 0;
}

static const void *table(struct object object, intptr_t tag) {
    uintptr_t address = entry(object, tag);
    /* glibc adds the base only where it can write to the section, and musl never does. */
    return (const void *)(address && address < object.base ? object.base + address : address);
}

bool is_named(struct object object, const char *part) {
    const char *name = strrchr(object.path, '/');
    uintptr_t soname = entry(object, DT_SONAME);
    return strstr(name ? name : object.path, part) ||
           (soname && strstr((const char *)table(object, DT_STRTAB) + soname, part));
}

/* The symbol's address, if it is the default version of a function with this name. */
static void *symbol_at(struct object object, size_t at, const char *name) {
    enum { OLD_VERSION = 0x8000 };
    const ElfW(Sym) *symbol = (const ElfW(Sym) *)table(object, DT_SYMTAB) + at;
    const ElfW(Half) *versions = table(object, DT_VERSYM);
    int type = ELF32_ST_TYPE(symbol->st_info);
    bool is_it = symbol->st_shndx != SHN_UNDEF && (type == STT_FUNC || type == STT_OBJECT) &&
                 !(versions && versions[at] & OLD_VERSION) &&
                 strcmp((const char *)table(object, DT_STRTAB) + symbol->st_name, name) == 0;
    return is_it ? (void *)(object.base + symbol->st_value) : NULL;
}

void *symbol_in(struct object object, const char *name) {
    const uint32_t *gnu = table(object, DT_GNU_HASH);
    void *found = NULL;
    if (!gnu) {
        const uint32_t *classic = table(object, DT_HASH);
        for (size_t at = 1; classic && at < classic[1] && !found; at++)
            found = symbol_at(object, at, name);
        return found;
    }
    uint32_t hash = 5381;
    for (const char *letter = name; *letter; letter++)
        hash = 33 * hash + *letter;
    const uint32_t *buckets = (const uint32_t *)((const ElfW(Addr) *)(gnu + 4) + gnu[2]);
    for (uint32_t at = gnu[0] ? buckets[hash % gnu[0]] : 0; at && !found; at++) {
        uint32_t link = buckets[gnu[0] + at - gnu[1]];
        found = (link | 1) == (hash | 1) ? symbol_at(object, at, name) : NULL;
        if (link & 1)
            break;
    }
    return found;
}

struct search {
    const char *name;
    bool is_behind;
    void *found;
};

static int find_next(struct dl_phdr_info *info, size_t size, void *data) {
    (void)size;
    struct search *search = data;
    struct object object = object_of(info);
    if (search->is_behind)
        search->found = symbol_in(object, search->name);
    search->is_behind |= holds(object, (uintptr_t)find_next);
    return search->found != NULL;
}

void *next_function(const char *name) {
    struct search search = {.name = name};
    dl_iterate_phdr(find_next, &search);
    return search.found;
}

/* The program comes first, and ends the search. */
static int find_go_note(struct dl_phdr_info *info, size_t size, void *is_go) {
    (void)size;
    for (const ElfW(Phdr) *part = info->dlpi_phdr; part < info->dlpi_phdr + info->dlpi_phnum; part++) {
        size_t padding = part->p_align == 8 ? 7 : 3;
        for (size_t at = 0; part->p_type == PT_NOTE && at + sizeof(ElfW(Nhdr)) + 4 <= part->p_memsz;) {
            const ElfW(Nhdr) *note = (const void *)(info->dlpi_addr + part->p_vaddr + at);
            *(bool *)is_go |= memcmp(note + 1, "Go", sizeof "Go") == 0;
            at = (at + sizeof *note + note->n_namesz + padding) & ~padding;
            at = (at + note->n_descsz + padding) & ~padding;
        }
    }
    return true;
}

bool is_go_program(void) {
    bool is_go = false;
    dl_iterate_phdr(find_go_note, &is_go);
    return is_go;
}
