/* Linked into every test. Notes which files the process has mapped as libgomp, since the loader
   goes on calling a replaced library by its old name. */
#include <stdio.h>
#include <string.h>

__attribute__((constructor)) static void note_runtime(void) {
    char line[4352];
    FILE *maps = fopen("/proc/self/maps", "r"), *note = fopen("runtime", "w");
    while (maps && note && fgets(line, sizeof line, maps))
        if (strchr(line, '/') && strncmp(strrchr(line, '/'), "/libgomp", 8) == 0)
            fputs(strchr(line, '/'), note);
    if (maps)
        fclose(maps);
    if (note)
        fclose(note);
}
