/* Reading the dynamic section of a library. Only files that the loader is about to trust are read,
   so the checks are for those that it would pass over or refuse: foreign and truncated ones. */
#include "audit.h"

#include <fcntl.h>
#include <sys/mman.h>

#ifdef __x86_64__
enum { MACHINE = EM_X86_64 };
#else
enum { MACHINE = EM_AARCH64 };
#endif
enum { VERSION_INDEX = 0x7fff };

#define AT(pointer, offset) ((const void *)((const char *)(pointer) + (offset)))

static const ElfW(Dyn) *entry(const struct object *object, ElfW(Sxword) tag) {
    for (const ElfW(Dyn) *it = object->dynamic; it && it->d_tag != DT_NULL; it++)
        if (it->d_tag == tag)
            return it;
    return NULL;
}

static const void *in_file(const struct object *object, ElfW(Addr) address) {
    const ElfW(Ehdr) *header = (const void *)object->base;
    const ElfW(Phdr) *parts = AT(header, header->e_phoff);
    for (const ElfW(Phdr) *it = parts; it < parts + header->e_phnum; it++)
        if (it->p_type == PT_LOAD && address - it->p_vaddr < it->p_filesz)
            return AT(header, it->p_offset + (address - it->p_vaddr));
    return NULL;
}

const void *table(const struct object *object, ElfW(Sxword) tag) {
    const ElfW(Dyn) *found = entry(object, tag);
    if (!found)
        return NULL;
    ElfW(Addr) address = found->d_un.d_ptr;
    if (object->file_size)
        return in_file(object, address);
    /* The loader has added the base to some entries, but never to those for versions. */
    bool is_relative = tag == DT_VERNEED || tag == DT_VERDEF || address < object->base;
    return (const void *)(is_relative ? object->base + address : address);
}

/* One more than the last symbol that a relocation names. */
static size_t relocated_symbols(const struct object *object) {
    static const ElfW(Sxword) tags[][2] = {{DT_RELA, DT_RELASZ}, {DT_JMPREL, DT_PLTRELSZ}};
    size_t last = 0;
    for (size_t kind = 0; kind < sizeof tags / sizeof *tags; kind++) {
        const ElfW(Rela) *all = table(object, tags[kind][0]);
        const ElfW(Dyn) *size = entry(object, tags[kind][1]);
        for (size_t at = 0; all && size && at < size->d_un.d_val / sizeof *all; at++)
            last = ELF64_R_SYM(all[at].r_info) > last ? ELF64_R_SYM(all[at].r_info) : last;
    }
    return last + 1;
}

/* Only the hash tables tell how many symbols there are. */
static void find_symbols(struct object *object) {
    const uint32_t *gnu = table(object, DT_GNU_HASH), *classic = table(object, DT_HASH);
    object->strings = table(object, DT_STRTAB);
    object->symbols = table(object, DT_SYMTAB);
    if (!object->strings || !object->symbols) {
        object->dynamic = NULL;
    } else if (classic) {
        object->symbol_count = object->imports = classic[1];
    } else if (gnu) {
        const uint32_t *buckets = AT(gnu + 4, gnu[2] * sizeof(ElfW(Addr))), *chains = buckets + gnu[0];
        uint32_t first = gnu[1], last = 0;
        for (const uint32_t *it = buckets; it < chains; it++)
            last = *it > last ? *it : last;
        while (last && !(chains[last - first] & 1))
            last++;
        object->symbol_count = last + 1;
        object->imports = first;
        /* With nothing to hash, GNU ld leaves the count out. */
        if (!last)
            object->symbol_count = object->imports = relocated_symbols(object);
    }
}

struct object loaded_object(const struct link_map *map) {
    struct object object = {.dynamic = map->l_ld, .base = map->l_addr};
    find_symbols(&object);
    /* A program hashes the functions whose addresses it takes, though it does not define them. */
    if (map == process.program)
        object.imports = object.symbol_count;
    return object;
}

static bool find_dynamic(struct object *object) {
    const ElfW(Ehdr) *header = (const void *)object->base;
    if (object->file_size < sizeof *header || !after((const char *)header->e_ident, ELFMAG) ||
        header->e_ident[EI_CLASS] != ELFCLASS64 || header->e_machine != MACHINE ||
        header->e_phoff > object->file_size ||
        header->e_phnum * sizeof(ElfW(Phdr)) > object->file_size - header->e_phoff)
        return false;
    const ElfW(Phdr) *parts = AT(header, header->e_phoff);
    for (const ElfW(Phdr) *it = parts; it < parts + header->e_phnum; it++) {
        if (it->p_offset + it->p_filesz > object->file_size)
            return false;
        if (it->p_type == PT_DYNAMIC && it->p_filesz)
            object->dynamic = AT(header, it->p_offset);
    }
    find_symbols(object);
    return object->dynamic;
}

bool map_file(const char *path, struct object *object) {
    *object = (struct object){0};
    int fd = open_to_read(path);
    if (fd < 0)
        return false;
    long size = CALL(lseek, fd, 0, SEEK_END);
    long memory = size > 0 ? CALL(mmap, NULL, size, PROT_READ, MAP_PRIVATE, fd) : -1;
    CALL(close, fd);
    if (memory < 0)
        return false;
    *object = (struct object){.base = memory, .file_size = size};
    if (!find_dynamic(object))
        unmap_file(object);
    return object->dynamic;
}

void unmap_file(struct object *object) {
    if (object->file_size)
        CALL(munmap, object->base, object->file_size);
    *object = (struct object){0};
}

const char *soname(const struct object *object) {
    const ElfW(Dyn) *found = entry(object, DT_SONAME);
    return found ? object->strings + found->d_un.d_val : "";
}

const char *first_need(const struct object *object) {
    const ElfW(Dyn) *found = entry(object, DT_NEEDED);
    return found ? object->strings + found->d_un.d_val : NULL;
}

bool needs_library(const struct object *object, const char *name) {
    for (const ElfW(Dyn) *it = object->dynamic; it && it->d_tag != DT_NULL; it++)
        if (it->d_tag == DT_NEEDED && equals(object->strings + it->d_un.d_val, name))
            return true;
    return false;
}

const char *version_of(const struct object *object, size_t symbol) {
    const ElfW(Half) *indices = table(object, DT_VERSYM);
    unsigned index = indices ? indices[symbol] & VERSION_INDEX : VER_NDX_GLOBAL;
    if (index <= VER_NDX_GLOBAL)
        return NULL;
    const ElfW(Verdef) *own = table(object, DT_VERDEF);
    for (; own; own = own->vd_next ? AT(own, own->vd_next) : NULL)
        if (own->vd_ndx == index)
            return object->strings + ((const ElfW(Verdaux) *)AT(own, own->vd_aux))->vda_name;
    const ElfW(Verneed) *file = table(object, DT_VERNEED);
    for (; file; file = file->vn_next ? AT(file, file->vn_next) : NULL) {
        const ElfW(Vernaux) *it = AT(file, file->vn_aux);
        for (; it; it = it->vna_next ? AT(it, it->vna_next) : NULL)
            if ((it->vna_other & VERSION_INDEX) == index)
                return object->strings + it->vna_name;
    }
    return NULL;
}

const ElfW(Sym) *definition(const struct object *object, const char *name, const char *version) {
    for (size_t at = 1; at < object->symbol_count; at++) {
        const ElfW(Sym) *it = &object->symbols[at];
        if (it->st_shndx != SHN_UNDEF && equals(object->strings + it->st_name, name) &&
            (!version || equals(version_of(object, at), version)))
            return it;
    }
    return NULL;
}

/* Every process does this for each of its libraries, and two reads cost less than a mapping. */
size_t thread_local_size(const char *path) {
    ElfW(Ehdr) header;
    ElfW(Phdr) parts[32];
    int fd = open_to_read(path);
    if (fd < 0)
        return 0;
    long filled = 0;
    if (CALL(read, fd, &header, sizeof header) == sizeof header)
        filled = CALL(pread64, fd, parts, sizeof parts, header.e_phoff);
    CALL(close, fd);
    for (long at = 0; at < filled / (long)sizeof *parts && at < header.e_phnum; at++)
        if (parts[at].p_type == PT_TLS)
            return parts[at].p_memsz + parts[at].p_align;
    return 0;
}
