/* step [COMMAND...]: a step of a build. It makes a file in $STEPS, and runs the command once that is
   removed. Cargo's questions to the compiler do not wait. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int count, char **words) {
    int waits = count == 1;
    for (int at = 1; at < count; at++)
        waits |= strncmp(words[at], "--emit", 6) == 0;
    char path[4096];
    snprintf(path, sizeof path, "%s/%d", getenv("STEPS"), getpid());
    if (waits && creat(path, 0600) >= 0)
        while (access(path, F_OK) == 0)
            usleep(5000);
    return count > 1 && execvp(words[1], words + 1);
}
