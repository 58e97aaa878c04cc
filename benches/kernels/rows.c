/* The twin of rows.occ. */
#include "common.h"

enum { N = 300 };

static void subtract(double *restrict row, const double *restrict pivot, double factor, int n) {
    for (int j = 0; j < n; j++) row[j] -= factor * pivot[j];
}

int main(void) {
    static double a[N][N], start[N][N];
    for (int i = 0; i < N; i++) scatter(start[i], N), start[i][i] = 300;
    for (int t = 0; t < 200; t++) {
        memcpy(a, start, sizeof a);
        start[0][0] += 1;
        for (int k = 0; k < N - 1; k++)
            for (int i = k + 1; i < N; i++) subtract(a[i] + k, a[k] + k, a[i][k] / a[k][k], N - k);
    }
    put_checksum(a, sizeof a);
}
