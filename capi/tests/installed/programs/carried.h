#include <pthread.h>
#include <time.h>
#include <unistd.h>

/* Whether the caller runs on another kernel thread than the one that its pthread names. */
static inline bool is_carried(void) {
    clockid_t clock;
    CHECK(pthread_getcpuclockid(pthread_self(), &clock) == 0);
    return ~(clock >> 3) != gettid();
}
