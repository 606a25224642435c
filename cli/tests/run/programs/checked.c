/* For sanitizers. It runs a team and unloads a library, and leaks only if it is given an argument. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef OWN_OPTIONS
const char *__asan_default_options(void) {
    return "exitcode=77";
}
#endif

int main(int count, char **words) {
    (void)words;
    int members = 0;
#pragma omp parallel reduction(+ : members)
    members++;
    dlclose(dlopen("libm.so.6", RTLD_NOW));
    for (int leak = 0; count > 1 && leak < 9; leak++)
        *(volatile char *)malloc(1) = 0;
    dprintf(1, "%d\n", members);
}
