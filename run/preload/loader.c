/* Getting along with the dynamic loader. */
#include "preload.h"

#include <string.h>

/* Neither version is `dladdr`, which reads every symbol and waits for any constructor that runs. */
#ifdef DLFO_STRUCT_HAS_EH_DBASE
struct object object_at(const void *address) {
    struct dl_find_object found;
    if (_dl_find_object((void *)address, &found))
        return (struct object){.path = ""};
    return (struct object){found.dlfo_link_map->l_name, (uintptr_t)found.dlfo_map_start,
                           (uintptr_t)found.dlfo_map_end};
}
#else
/* The address comes in as the start. */
static int find(struct dl_phdr_info *info, size_t size, void *data) {
    (void)size;
    struct object *sought = data, object = {info->dlpi_name, UINTPTR_MAX, 0};
    for (const ElfW(Phdr) *part = info->dlpi_phdr; part < info->dlpi_phdr + info->dlpi_phnum; part++) {
        uintptr_t start = info->dlpi_addr + part->p_vaddr;
        if (part->p_type == PT_LOAD) {
            object.start = start < object.start ? start : object.start;
            object.end = start + part->p_memsz;
        }
    }
    bool holds_it = object.start <= sought->start && sought->start < object.end;
    if (holds_it)
        *sought = object;
    return holds_it;
}

struct object object_at(const void *address) {
    struct object object = {"", (uintptr_t)address, 0};
    return dl_iterate_phdr(find, &object) ? object : (struct object){.path = ""};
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
