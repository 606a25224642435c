/* A job on the packaged library. It runs one parallel loop, or with an argument never ends. */
#include <minos.h>
#include <stdlib.h>
#include <unistd.h>

static void square(size_t index, void *squares) { ((size_t *)squares)[index] = index * index; }

/* Short threads, so that no worker is left with one and takes turns with the others. */
static void *relay(void *unused) {
    minos_thread *next;
    /* The emulator passes over a CPU that pauses. One that computes would hold up the rest. */
    for (int count = 0; count < 50; count++) __builtin_ia32_pause();
    if (minos_spawn(&next, relay, unused) != MINOS_OK || minos_thread_detach(next) != MINOS_OK) abort();
    return NULL;
}

/* Always wants more cores than it has. */
static _Noreturn void hold_cores(void) {
    for (int count = 0; count < 32; count++) relay(NULL);
    for (;;) pause();
}

int main(int argc, char **argv) {
    (void)argv;
    if (argc > 1) hold_cores();
    size_t squares[100] = {0};
    return minos_parallel_for(0, 100, square, squares) != MINOS_OK || squares[99] != 9801;
}
