/* Loads the library that its argument names, and unloads it while a thread is running. */
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <minos.h>
#include <unistd.h>

static int go[2], done[2];

static void *relay(void *data) {
    char byte;
    assert(read(go[0], &byte, 1) == 1 && write(done[1], &byte, 1) == 1);
    return data;
}

int main(int argc, char **argv) {
    assert(argc == 2 && pipe(go) == 0 && pipe(done) == 0);
    void *library = dlopen(argv[1], RTLD_NOW);
    assert(library);
    __typeof__(&minos_spawn) spawn = dlsym(library, "minos_spawn");
    __typeof__(&minos_thread_join) join = dlsym(library, "minos_thread_join");
    minos_thread *thread;
    assert(spawn(&thread, relay, &thread) == MINOS_OK);

    assert(dlclose(library) == 0);
    assert(dlopen(argv[1], RTLD_NOW | RTLD_NOLOAD) == library);
    assert(write(go[1], "!", 1) == 1);
    void *result;
    assert(join(thread, &result) == MINOS_OK && result == &thread);
    char byte;
    assert(read(done[0], &byte, 1) == 1 && byte == '!');
}
