/* Takes the steps on its command line, and then prints whose each mapped libgomp is.

   open:LIBRARY  lazy:LIBRARY  apart:LIBRARY   Loads it, as Python does or with `dlmopen`
   call:FUNCTION                               Prints its result, from the last library or any
   set:NAME=VALUE                              Changes the environment
   steer:SIZE                                  Sets team sizes as threadpoolctl does
   name  wait                                  Prints the name that `ps` shows; waits for a line */
#include <dlfcn.h>
#include <err.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

static char paths[16][4096];
static int path_count;

static void note(const char *path) {
    const char *name = strrchr(path, '/');
    for (int at = 0; at < path_count; at++)
        if (strcmp(paths[at], path) == 0)
            return;
    if (name && strncmp(name, "/libgomp", 8) == 0)
        strcpy(paths[path_count++], path);
}

static int note_loaded(struct dl_phdr_info *info, size_t size, void *data) {
    (void)size, (void)data;
    note(info->dlpi_name);
    return 0;
}

static void find_mapped(void) {
    char line[4096];
    FILE *maps = fopen("/proc/self/maps", "r");
    for (path_count = 0; fgets(line, sizeof line, maps);)
        if (strchr(line, '/'))
            note(strtok(strchr(line, '/'), "\n"));
    fclose(maps);
}

static void *checked(void *found) {
    if (!found)
        errx(1, "%s", dlerror());
    return found;
}

/* Its versions differ in where they find the paths. This tries both, and prints their number. */
static void steer(int size) {
    path_count = 0;
    if (size % 2)
        find_mapped();
    else
        dl_iterate_phdr(note_loaded, NULL);
    for (int at = 0; at < path_count; at++) {
        void *runtime = checked(dlopen(realpath(paths[at], NULL), RTLD_NOW | RTLD_NOLOAD));
        ((void (*)(int))checked(dlsym(runtime, "omp_set_num_threads")))(size);
    }
    printf("%d ", path_count);
}

int main(int count, char **words) {
    void *library = RTLD_DEFAULT;
    for (int at = 1; at < count; at++) {
        char *rest = words[at], *step = strsep(&rest, ":"), name[16];
        if (strcmp(step, "open") == 0 || strcmp(step, "lazy") == 0)
            library = checked(dlopen(rest, *step == 'o' ? RTLD_NOW : RTLD_LAZY));
        else if (strcmp(step, "apart") == 0)
            library = checked(dlmopen(LM_ID_NEWLM, rest, RTLD_NOW));
        else if (strcmp(step, "call") == 0)
            printf("%ld ", ((long (*)(void))checked(dlsym(library, rest)))());
        else if (strcmp(step, "set") == 0)
            putenv(rest);
        else if (strcmp(step, "steer") == 0)
            steer(atoi(rest));
        else if (strcmp(step, "name") == 0 && prctl(PR_GET_NAME, name) == 0)
            printf("%s ", name);
        else if (strcmp(step, "wait") == 0)
            puts("waiting"), fflush(stdout), getchar();
    }
    int replaced = 0;
    find_mapped();
    for (int at = 0; at < path_count; at++)
        replaced += strstr(paths[at], "/libgomp-minos-") != NULL;
    printf("minos=%d own=%d\n", replaced, path_count - replaced);
}
