/* The jobserver, in the form that each program can use. src/builds.rs decides who gets it. */
#include "preload.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Holds the path of the guardian's end of the pipe. */
static const char PATH_ENTRY[] = "MINOS_RUN_JOBSERVER=";
/* src/jobserver.rs has the same numbers. */
enum { READER = 937, WRITER = 938 };
static const char DESCRIPTORS[] = "--jobserver-auth=937,938";

static bool names_descriptors(const char *flags) {
    return flags && strstr(flags, DESCRIPTORS);
}

void reopen_jobserver(char *const environment[]) {
    const char *path = value_of(environment, PATH_ENTRY);
    if (!path || !shared_page() ||
        !(names_descriptors(value_of(environment, "MAKEFLAGS=")) ||
          names_descriptors(value_of(environment, "CARGO_MAKEFLAGS="))))
        return;
    int saved = errno;
    for (int end = READER; end <= WRITER; end++) {
        int opened = fcntl(end, F_GETFD) < 0 ? open(path, end == READER ? O_RDONLY : O_WRONLY) : -1;
        if (opened >= 0 && opened != end)
            dup2(opened, end), close(opened);
    }
    errno = saved;
}

/* ninja takes only a path, and make before 4.4 dies of one. So ninja's children get what it had. */
static char for_ninja[128], *before_ninja;

char *makeflags_for_child(char *entry) {
    return entry == for_ninja ? before_ninja : entry;
}

__attribute__((constructor)) static void start(void) {
    reopen_jobserver(__environ);
    const char *path = value_of(__environ, PATH_ENTRY);
    if (!path || strncmp(program_invocation_short_name, "ninja", strlen("ninja")) || !shared_page())
        return;
    char *flags = value_of(__environ, "MAKEFLAGS=");
    if (flags && !names_descriptors(flags) && strstr(flags, "--jobserver"))
        return;
    before_ninja = flags ? flags - strlen("MAKEFLAGS=") : NULL;
    snprintf(for_ninja, sizeof for_ninja, "MAKEFLAGS=-j --jobserver-auth=fifo:%s", path);
    putenv(for_ninja);
}
