/* Diffusion on a ring: halo STEPS. Each step exchanges the edges and reduces the change. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { CELLS = 1 << 13 };
static double grids[2][CELLS + 2];

static void shift(const double *edge, int to, double *halo, int from) {
    MPI_Sendrecv(edge, 1, MPI_DOUBLE, to, 0, halo, 1, MPI_DOUBLE, from, 0, MPI_COMM_WORLD,
                 MPI_STATUS_IGNORE);
}

int main(int count, char **words) {
    int rank, ranks;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    int left = (rank + ranks - 1) % ranks, right = (rank + 1) % ranks;
    long steps = count == 2 ? atol(words[1]) : 0;
    for (long cell = 1; cell <= CELLS; cell++)
        grids[0][cell] = 1 + (cell + rank) * 7919 % 101;
    double residual = 0;
    for (long step = 0; step < steps; step++) {
        double *from = grids[step % 2], *to = grids[1 - step % 2], change = 0;
        shift(&from[1], left, &from[CELLS + 1], right);
        shift(&from[CELLS], right, &from[0], left);
        for (long cell = 1; cell <= CELLS; cell++) {
            to[cell] = (from[cell - 1] + from[cell] + from[cell + 1]) / 3;
            change += fabs(to[cell] - from[cell]);
        }
        MPI_Allreduce(&change, &residual, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    }
    if (rank == 0)
        printf("%a\n", residual);
    return MPI_Finalize();
}
