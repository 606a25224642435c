/* starter WAY PROGRAM: once it is confined, starts the program in that way with an empty environment.
   The way `detach` instead leaves a child behind that has wiped its environment, and prints its id. */
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int is_confined(void) {
    char line[4096] = "";
    FILE *status = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, status) && !strstr(line, "Cpus_allowed_list")) {
    }
    fclose(status);
    return !strpbrk(line, ",-");
}

int main(int count, char **words) {
    if (count != 3)
        return 2;
    char *way = words[1], *program = words[2];
    pid_t child;
    while (!is_confined()) {
    }
    for (char **entry = environ; *entry; entry++)
        memset(*entry, 0, strlen(*entry));
    clearenv();
    if (strcmp(way, "detach") == 0 && fork() == 0)
        setsid(), dprintf(STDOUT_FILENO, "%d\n", getpid()), alarm(100), pause();
    if (strcmp(way, "execl") == 0)
        execl(program, program, (char *)NULL);
    if (strcmp(way, "vfork") == 0 && vfork() == 0)
        execv(program, words + 2), _exit(1);
    if (strcmp(way, "posix_spawn") == 0)
        posix_spawn(&child, program, NULL, NULL, words + 2, environ);
    if (strcmp(way, "system") == 0)
        return system(program);
    if (strcmp(way, "popen") == 0)
        return pclose(popen(program, "w"));
    return strcmp(way, "detach") != 0 && wait(NULL) < 0;
}
