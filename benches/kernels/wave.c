/* The twin of wave.occ. */
#include "common.h"

enum { N = 64 };

static void step(int n, double (*restrict now)[n][n], double (*restrict next)[n][n]) {
    for (int i = 1; i < n - 1; i++)
        for (int j = 1; j < n - 1; j++)
            for (int k = 1; k < n - 1; k++) {
                double around = ((now[i-1][j][k] + now[i+1][j][k]) + (now[i][j-1][k] + now[i][j+1][k])) + (now[i][j][k-1] + now[i][j][k+1]);
                next[i][j][k] = (2 * now[i][j][k] - next[i][j][k]) + 0.1 * (around - 6 * now[i][j][k]);
            }
}

int main(void) {
    static double a[N][N][N], b[N][N][N];
    scatter((double *)a, N * N * N);
    memcpy(b, a, sizeof a);
    for (int t = 0; t < 1000; t++) step(N, a, b), step(N, b, a);
    put_checksum(a, sizeof a);
}
