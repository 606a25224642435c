/* A library like jemalloc, whose thread-locals must be in static storage. */
static __thread __attribute__((tls_model("initial-exec"))) volatile char block[100000];

long touch(void) {
    return ++block[sizeof block - 1];
}
