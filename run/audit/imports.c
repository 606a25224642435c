/* What an object asks of libgomp that the runtime lacks. */
#include "audit.h"

static const char *const OPENMP[] = {"GOMP_", "omp_", "GOACC_", "acc_", NULL};
static const char *const SEPARATE[] = {"GOACC_", "acc_", "GOMP_offload_", NULL};

enum lack lack_of(const struct link_map *map, const char *original_path, const char *runtime_path) {
    struct object object = loaded_object(map), original = {0}, runtime = {0};
    enum lack worst = LACKS_NOTHING;
    for (size_t at = 1; at < object.imports && worst != LACKS_OPENMP; at++) {
        const char *name = object.strings + object.symbols[at].st_name;
        if (object.symbols[at].st_shndx != SHN_UNDEF || !starts_with_any(name, OPENMP))
            continue;
        /* Neither stays mapped, since threadpoolctl would take it for a loaded runtime. */
        if (!runtime.dynamic && !(map_file(runtime_path, &runtime) && map_file(original_path, &original)))
            break;
        /* A name that libgomp lacks too is some other library's. */
        const char *version = version_of(&object, at);
        if (definition(&runtime, name, version) || !definition(&original, name, version))
            continue;
        bool is_old_lock = beyond(name, "_lock") && equals(version, "OMP_1.0");
        worst = is_old_lock || starts_with_any(name, SEPARATE) ? LACKS_SEPARATE_PART : LACKS_OPENMP;
    }
    unmap_file(&original);
    unmap_file(&runtime);
    return worst;
}
