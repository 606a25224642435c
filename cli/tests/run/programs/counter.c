/* Prints how many CPUs the kernel itself says that it has. Given an argument, it keeps two threads busy
   and prints that again for each line of input. With GO defined it has the note of a Go program. */
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#ifdef GO
__asm__(".pushsection .note.go.buildid, \"a\", %note; .balign 4; .long 4, 4, 4; .ascii \"Go\\0\\0abcd\"; .popsection");
#endif

static void *spin(void *unused) {
    for (;;)
        sched_yield();
    return unused;
}

static int count(void) {
    char line[4096];
    int cpus = 0;
    FILE *status = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, status))
        if (strncmp(line, "Cpus_allowed:", strlen("Cpus_allowed:")) == 0)
            for (char *digit = strchr(line, '\t'); *digit; digit++)
                if (strchr("0123456789abcdef", *digit))
                    cpus += __builtin_popcount(*digit <= '9' ? *digit - '0' : *digit - 'a' + 10);
    fclose(status);
    return cpus;
}

int main(int words, char **unused) {
    (void)unused;
    pthread_t thread;
    for (int started = 0; words > 1 && started < 2; started++)
        pthread_create(&thread, NULL, spin, NULL);
    do
        dprintf(STDOUT_FILENO, "%d\n", count());
    while (words > 1 && getchar() != EOF);
}
