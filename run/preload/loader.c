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
    return (struct object){map->l_name, map->l_addr, map->l_ld};
}
#else
/* The address comes in as the base. */
static int find(struct dl_phdr_info *info, size_t size, void *data) {
    (void)size;
    struct object *sought = data, object = {info->dlpi_name, info->dlpi_addr, NULL};
    bool holds_it = false;
    for (const ElfW(Phdr) *part = info->dlpi_phdr; part < info->dlpi_phdr + info->dlpi_phnum; part++) {
        uintptr_t start = object.base + part->p_vaddr;
        holds_it |= part->p_type == PT_LOAD && sought->base - start < part->p_memsz;
        if (part->p_type == PT_DYNAMIC)
            object.dynamic = (void *)start;
    }
    if (holds_it)
        *sought = object;
    return holds_it;
}

struct object object_at(const void *address) {
    struct object object = {"", (uintptr_t)address, NULL};
    dl_iterate_phdr(find, &object);
    return object;
}
#endif

bool is_named(struct object object, const char *part) {
    const char *name = strrchr(object.path, '/');
    return strstr(name ? name : object.path, part);
}

/* AddressSanitizer refuses to start behind a preloaded library, lest that hide its allocator. */
EXPORT const char *__asan_default_options(void) {
    return "verify_asan_link_order=0";
}
