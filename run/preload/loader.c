/* Getting along with the dynamic loader. */
#include "preload.h"

#include <string.h>

/* Neither version is `dladdr`, which reads every symbol and waits for any constructor that runs. */
#ifdef DLFO_STRUCT_HAS_EH_DBASE
struct object object_at(const void *address) {
    struct dl_find_object found;
    if (_dl_find_object((void *)address, &found))
        return (struct object){.path = ""};
    const struct link_map *map = found.dlfo_link_map;
    return (struct object){map->l_name, (uintptr_t)found.dlfo_map_start, (uintptr_t)found.dlfo_map_end,
                           map->l_addr, map->l_ld};
}
#else
/* The address comes in as the start. */
static int find(struct dl_phdr_info *info, size_t size, void *data) {
    (void)size;
    struct object *sought = data, object = {info->dlpi_name, UINTPTR_MAX, 0, info->dlpi_addr, NULL};
    for (const ElfW(Phdr) *part = info->dlpi_phdr; part < info->dlpi_phdr + info->dlpi_phnum; part++) {
        uintptr_t start = info->dlpi_addr + part->p_vaddr;
        if (part->p_type == PT_LOAD) {
            object.start = start < object.start ? start : object.start;
            object.end = start + part->p_memsz;
        } else if (part->p_type == PT_DYNAMIC) {
            object.dynamic = (const ElfW(Dyn) *)start;
        }
    }
    bool holds_it = object.start <= sought->start && sought->start < object.end;
    if (holds_it)
        *sought = object;
    return holds_it;
}

struct object object_at(const void *address) {
    struct object object = {.path = "", .start = (uintptr_t)address};
    return dl_iterate_phdr(find, &object) ? object : (struct object){.path = ""};
}
#endif

static const char *soname(struct object object) {
    uintptr_t strings = 0, offset = 0;
    for (const ElfW(Dyn) *entry = object.dynamic; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_STRTAB)
            strings = entry->d_un.d_ptr;
        else if (entry->d_tag == DT_SONAME)
            offset = entry->d_un.d_val;
    }
    /* The loader relocates this address only where it can write to the section. */
    if (strings < object.base)
        strings += object.base;
    return offset ? (const char *)(strings + offset) : "";
}

bool is_named(struct object object, const char *part) {
    const char *name = strrchr(object.path, '/');
    return strstr(name ? name : object.path, part) || strstr(soname(object), part);
}

/* AddressSanitizer refuses to start behind a preloaded library, lest that hide its allocator. */
EXPORT const char *__asan_default_options(void) {
    return "verify_asan_link_order=0";
}
