/* host now|lazy|reload LIBRARY...: loads libraries RTLD_LOCAL, as Python does, and calls each. */
#include "rounds.h"

#include <dlfcn.h>
#include <string.h>

int main(int count, char **words) {
    long sum;
    do {
        sum = 0;
        for (int at = 2; at < count; at++) {
            void *library = dlopen(words[at], strcmp(words[1], "lazy") ? RTLD_NOW : RTLD_LAZY);
            if (!library)
                return fprintf(stderr, "%s\n", dlerror());
            long (*one_round)(void) = dlsym(library, "one_round");
            sum += one_round();
            if (strcmp(words[1], "reload") == 0)
                dlclose(library);
        }
    } while (report(sum));
}
