/* An unmodified OpenMP program. It prints the size of its team, and the file of its runtime. */
#include <stdio.h>
#include <string.h>

int main(void) {
    int members = 0;
#pragma omp parallel num_threads(3) reduction(+ : members)
    members++;
    char line[4096];
    FILE *maps = fopen("/proc/self/maps", "r");
    while (maps && fgets(line, sizeof line, maps))
        if (strstr(line, "/libgomp")) return printf("%d on %s", members, strrchr(line, '/') + 1) < 0;
    return 1;
}
