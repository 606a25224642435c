/* Stands in for a header of libgomp's own sources. It declares what a few tests call directly:
   the entry points that GCC emitted before 4.9. */
#include <stdbool.h>

typedef void body_t(void *data);

void GOMP_parallel_start(body_t *body, void *data, unsigned threads);
void GOMP_parallel_sections_start(body_t *body, void *data, unsigned threads, unsigned sections);
void GOMP_parallel_end(void), GOMP_barrier(void);
void GOMP_critical_start(void), GOMP_critical_end(void);
void GOMP_ordered_start(void), GOMP_ordered_end(void);
void GOMP_loop_end(void), GOMP_loop_end_nowait(void);
unsigned GOMP_sections_start(unsigned sections), GOMP_sections_next(void);
void GOMP_sections_end(void), GOMP_sections_end_nowait(void);
bool GOMP_single_start(void);
void *GOMP_single_copy_start(void), GOMP_single_copy_end(void *data);

#define LOOP(kind)                                                                                 \
    bool GOMP_loop_##kind##_start(long start, long end, long step, long chunk, long *from, long *to); \
    bool GOMP_loop_##kind##_next(long *from, long *to);
#define SCHEDULE(kind)                                                                             \
    LOOP(kind)                                                                                     \
    LOOP(ordered_##kind)                                                                           \
    void GOMP_parallel_loop_##kind##_start(body_t *body, void *data, unsigned threads, long start, \
                                           long end, long step, long chunk);
SCHEDULE(static)
SCHEDULE(dynamic)
SCHEDULE(guided)
#undef SCHEDULE
#undef LOOP
