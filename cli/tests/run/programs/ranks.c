/* An MPI program whose ranks add up their work after each piece. The first prints the sums. */
#include "rounds.h"

#include <mpi.h>

int main(int count, char **words) {
    int rank, goes_on = true;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    for (long round = 1; goes_on; round++) {
        long own = items(rank, 40), sum;
        MPI_Allreduce(&own, &sum, 1, MPI_LONG, MPI_SUM, MPI_COMM_WORLD);
        if (rank == 0 && round % 64 == 0)
            goes_on = report(sum);
        MPI_Bcast(&goes_on, 1, MPI_INT, 0, MPI_COMM_WORLD);
    }
    return MPI_Finalize();
}
