/* One long OpenMP loop over rows of uneven cost: mandelbrot SIDE. */
#include <stdio.h>
#include <stdlib.h>

enum { MOST_STEPS = 1000 };

static int steps_to_escape(double real, double imaginary) {
    int steps = 0;
    for (double x = 0, y = 0; steps < MOST_STEPS && x * x + y * y < 4; steps++) {
        double next = x * x - y * y + real;
        y = 2 * x * y + imaginary;
        x = next;
    }
    return steps;
}

int main(int count, char **words) {
    long side = count == 2 ? atol(words[1]) : 0, total = 0;
#pragma omp parallel for schedule(dynamic) reduction(+ : total)
    for (long row = 0; row < side; row++)
        for (long column = 0; column < side; column++)
            total += steps_to_escape(3.0 * column / side - 2, 3.0 * row / side - 1.5);
    return printf("%ld\n", total) < 0;
}
