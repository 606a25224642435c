/* A serial program that would notice any sign of being made to wait. Its child works, and prints its
   id and then a line for each round. A sign ends it with a status of its own. */
#include "rounds.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { GOT_A_SIGNAL = 10, CALL_FAILED, WAS_SEEN_TO_STOP };

static void on_signal(int number) {
    (void)number;
    _exit(GOT_A_SIGNAL);
}

static int work(void) {
    /* As a strict ISO C program installs them. */
    for (int number = 1; number < NSIG; number++)
        if (number != SIGTERM && number != SIGTSTP)
            sysv_signal(number, on_signal);
    int events = epoll_create1(0);
    report(getpid());
    do {
        /* It is often caught on its way into a call that Linux does not restart. */
        for (int call = 0; call < 2000; call++)
            if (epoll_pwait2(events, &(struct epoll_event){0}, 1, &(struct timespec){0, 1}, NULL) < 0)
                return CALL_FAILED;
    } while (report(items(0, 1)));
    return 0;
}

int main(void) {
    int status;
    prctl(PR_SET_TIMERSLACK, 1);
    pid_t child = fork();
    if (child == 0)
        return work();
    waitpid(child, &status, WUNTRACED | WCONTINUED);
    return WIFEXITED(status) ? WEXITSTATUS(status) : WAS_SEEN_TO_STOP;
}
