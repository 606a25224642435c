/* Reading a thread's state from the context of a signal. */
#include "preload.h"

#include <string.h>

#if defined __x86_64__ && defined __LP64__ || defined __aarch64__
/* No page is smaller, so whatever shares such a block with a mapped byte is mapped. */
enum { BLOCK = 4096 };
/* Unoptimised code keeps its variables here, on either side of the stack pointer. */
enum { RED_ZONE = 128, FRAME = 256 };
/* The C library's sched_yield is a leaf that is no longer than this. */
enum { YIELD_BYTES = 32 };

static uint64_t mix(uint64_t hash, const void *bytes, size_t size) {
    for (size_t at = 0; at + sizeof hash <= size; at += sizeof hash) {
        uint64_t word;
        memcpy(&word, (const char *)bytes + at, sizeof word);
        hash = (hash ^ word) * 0x9e3779b97f4a7c15;
        hash ^= hash >> 32;
    }
    return hash;
}

static uint64_t mix_stack(uint64_t hash, uintptr_t pointer, size_t below) {
    size_t offset = pointer % BLOCK, above = BLOCK - offset < FRAME ? BLOCK - offset : FRAME;
    below = offset < below ? offset : below;
    /* At the edge of a block it may be just past the stack's end. */
    return offset ? mix(hash, (void *)(pointer - below), below + above) : hash;
}

static bool follows(uintptr_t place, const char *instruction, size_t size) {
    return place % BLOCK >= size && memcmp((void *)(place - size), instruction, size) == 0;
}

static bool is_in_yield(uintptr_t place) {
    return place - libc_yield() < YIELD_BYTES;
}
#endif

#if defined __x86_64__ && defined __LP64__
struct sample sample_of(const ucontext_t *context) {
    const greg_t *general = context->uc_mcontext.gregs;
    const struct _libc_fpstate *vector = context->uc_mcontext.fpregs;
    uintptr_t place = general[REG_RIP], stack = general[REG_RSP];
    if (is_in_yield(place))
        return (struct sample){RELAXING, *(uintptr_t *)stack, 0, 0};
    /* `syscall` leaves the address after it in this register, also when it is to be restarted. */
    if (general[REG_RCX] - place <= 2)
        return (struct sample){IN_SYSTEM_CALL, place, stack % BLOCK ? *(uintptr_t *)stack : 0, 0};
    if (follows(place, "\xf3\x90" /* pause */, 2))
        return (struct sample){RELAXING, place, 0, 0};
    uint64_t hash = mix(0, general, REG_RIP * sizeof *general);
    if (vector)
        hash = mix(mix(hash, vector->_st, sizeof vector->_st), vector->_xmm, sizeof vector->_xmm);
    return (struct sample){COMPUTING, place, 0, mix_stack(hash, stack, RED_ZONE)};
}
#elif defined __aarch64__
struct sample sample_of(const ucontext_t *context) {
    /* The kernel puts the record of the vector registers first. */
    enum { VECTOR_RECORD = 528 };
    static const char svc[] = "\x01\x00\x00\xd4", yield[] = "\x3f\x20\x03\xd5", isb[] = "\xdf\x3f\x03\xd5";
    const mcontext_t *state = &context->uc_mcontext;
    uintptr_t place = state->pc;
    if (is_in_yield(place))
        return (struct sample){RELAXING, state->regs[30], 0, 0};
    if (follows(place, svc, 4) || follows(place + 4, svc, 4))
        return (struct sample){IN_SYSTEM_CALL, place, state->regs[30], 0};
    if (follows(place, yield, 4) || follows(place, isb, 4))
        return (struct sample){RELAXING, place, 0, 0};
    uint64_t hash = mix(mix(0, state->regs, sizeof state->regs), state->__reserved, VECTOR_RECORD);
    return (struct sample){COMPUTING, place, 0, mix_stack(hash, state->sp, 0)};
}
#else
/* No sample is evidence here. */
struct sample sample_of(const ucontext_t *context) {
    (void)context;
    return (struct sample){IN_SYSTEM_CALL, 0, 0, 0};
}
#endif
