/* old_loader AUDITOR WORD: offers the auditor the version that glibc did before 2.35. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

int main(int count, char **words) {
    if (count != 3)
        return 2;
    if (!getenv("LD_AUDIT"))
        return printf("restarted with %s\n", words[2]) < 0;
    unsigned (*offer)(unsigned) = (unsigned (*)(unsigned))dlsym(dlopen(words[1], RTLD_NOW), "la_version");
    return printf("answered %u\n", offer(1)) < 0;
}
