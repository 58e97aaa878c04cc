/* The twin of sparse.occ. */
#include "common.h"

enum { N = 4000 };

static void multiply(const int *starts, const int *columns, const double *values, const double *x, double *restrict y) {
    for (int i = 0; i < N; i++) {
        double sum = 0;
        for (int k = starts[i]; k < starts[i + 1]; k++) sum += values[k] * x[columns[k]];
        y[i] = sum / (starts[i + 1] - starts[i]);
    }
}

int main(void) {
    static int starts[N + 1], columns[N * 32];
    static double values[N * 32], x[N], y[N];
    for (int i = 0; i < N; i++) starts[i + 1] = starts[i] + 4 + draw() % 24;
    for (int k = 0; k < N * 32; k++) {
        int number = draw();
        columns[k] = number % N, values[k] = 0.9 + number % 201 / 1000.0;
    }
    scatter(x, N);
    for (int t = 0; t < 4000; t++) multiply(starts, columns, values, x, y), multiply(starts, columns, values, y, x);
    put_checksum(x, sizeof x);
}
