/* The twin of gravity.occ. */
#include "common.h"

enum { N = 1500 };

static double square(double x) { return x * x; }

int main(void) {
    static double x[N], y[N], z[N], mass[N], potential[N];
    scatter(x, N), scatter(y, N), scatter(z, N), scatter(mass, N);
    for (int t = 0; t < 100; t++)
        for (int i = 0; i < N; i++) {
            potential[i] = 0;
            for (int j = 0; j < N; j++)
                potential[i] -= mass[j] / sqrt(square(x[i] - x[j]) + square(y[i] - y[j]) + square(z[i] - z[j]) + 0.01);
            x[i] += potential[i] * 1e-7;
        }
    put_checksum(potential, sizeof potential);
}
