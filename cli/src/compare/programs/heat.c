/* Heat spreads through a plate: heat SIZE STEPS. Each step is one parallel loop. */
#include <stdio.h>
#include <stdlib.h>

enum { COLUMNS = 512, ROWS_PER_SIZE = 64 };
typedef double Row[COLUMNS];

int main(int count, char **words) {
    long rows = count == 3 ? ROWS_PER_SIZE * atol(words[1]) : 0;
    Row *now = calloc(rows, sizeof(Row)), *next = calloc(rows, sizeof(Row));
    if (rows < 1 || !now || !next) {
        fputs("usage: heat SIZE STEPS, with a size that fits in memory\n", stderr);
        return 2;
    }
#pragma omp parallel for
    for (long row = 0; row < rows; row++)
        for (long column = 0; column < COLUMNS; column++)
            now[row][column] = next[row][column] = 20 + (row * 31 + column * 17) % 80;

    for (long steps = atol(words[2]); steps > 0; steps--) {
#pragma omp parallel for
        for (long row = 1; row < rows - 1; row++)
            for (long column = 1; column < COLUMNS - 1; column++)
                next[row][column] = (now[row - 1][column] + now[row + 1][column] +
                                     now[row][column - 1] + now[row][column + 1]) / 4;
        Row *old = now;
        now = next;
        next = old;
    }

    double total = 0;
    for (long row = 0; row < rows; row++)
        for (long column = 0; column < COLUMNS; column++)
            total += now[row][column];
    return printf("mean temperature %.17g\n", total / rows / COLUMNS) < 0;
}
