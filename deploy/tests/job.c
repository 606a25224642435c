/* A job on the packaged library. It runs one parallel loop, or with an argument never ends. */
#include <minos.h>

static void square(size_t index, void *squares) { ((size_t *)squares)[index] = index * index; }

/* The emulator passes over a CPU that pauses. One that computes would hold up the rest. */
static void spin(size_t index, void *unused) {
    (void)index, (void)unused;
    for (int count = 0; count < 50; count++) __builtin_ia32_pause();
}

/* Each loop ends, so that no worker is left with a thread and takes turns with the others. */
static _Noreturn void hold_cores(void) {
    for (;;) minos_parallel_for(0, 64, spin, NULL);
}

int main(int argc, char **argv) {
    (void)argv;
    if (argc > 1) hold_cores();
    size_t squares[100] = {0};
    return minos_parallel_for(0, 100, square, squares) != MINOS_OK || squares[99] != 9801;
}
