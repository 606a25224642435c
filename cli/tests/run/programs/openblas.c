/* Multiplies matrices of whole numbers, so that any order of summing gives the same result. Given an
   argument, it prints the pool's size instead. */
#include "rounds.h"

enum { SIDE = 384, ROW_MAJOR = 101, UNCHANGED = 111 };
void cblas_dgemm(int, int, int, int, int, int, double, const double *, int, const double *, int, double,
                 double *, int);
void openblas_set_num_threads(int);
int openblas_get_num_threads(void);

static double factor[SIDE * SIDE], product[SIDE * SIDE];

int main(int count, char **words) {
    (void)words;
    openblas_set_num_threads(4);
    for (long at = 0; at < SIDE * SIDE; at++)
        factor[at] = at % 13;
    long sum;
    do {
        cblas_dgemm(ROW_MAJOR, UNCHANGED, UNCHANGED, SIDE, SIDE, SIDE, 1, factor, SIDE, factor, SIDE, 0,
                    product, SIDE);
        sum = 0;
        for (long at = 0; at < SIDE * SIDE; at += 7)
            sum += product[at];
    } while (report(count > 1 ? openblas_get_num_threads() : sum));
}
