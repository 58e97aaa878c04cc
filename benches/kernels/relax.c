/* The twin of relax.occ. */
#include "common.h"

enum { N = 200 };

int main(void) {
    static double grid[N][N];
    scatter((double *)grid, N * N);
    for (int t = 0; t < 5000; t++)
        for (int i = 1; i < N - 1; i++)
            for (int j = 1; j < N - 1; j++)
                grid[i][j] = 0.25 * (((grid[i-1][j] + grid[i+1][j]) + grid[i][j+1]) + grid[i][j-1]);
    put_checksum(grid, sizeof grid);
}
