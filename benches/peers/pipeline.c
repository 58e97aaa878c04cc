/* The pipeline benchmark on MPI, with MPI_Send. Run four ranks.
   Time without start-up goes to standard error. */
#include <mpi.h>
#include <stdio.h>

enum { COUNT = 200000, WORDS = 16 };

int main(int argc, char **argv) {
    int rank, item[WORDS];
    long long sum = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int i = 0; i < COUNT; i++) {
        if (rank < 3) MPI_Recv(item, WORDS, MPI_INT, rank + 1, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        for (int k = 0; k < WORDS; k++) {
            if (rank == 3) item[k] = i + k;
            else if (rank > 0) item[k] = item[k] * 3 + rank;
            else sum += item[k];
        }
        if (rank > 0) MPI_Send(item, WORDS, MPI_INT, rank - 1, 0, MPI_COMM_WORLD);
    }
    if (rank == 0) printf("sum %lld\n", sum), fprintf(stderr, "seconds %.3f\n", MPI_Wtime() - start);
    MPI_Finalize();
}
