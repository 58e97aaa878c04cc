/* The twin of gradient.occ. */
#include "common.h"

enum { N = 20000 };

static double dot(const double *a, const double *b, int n) {
    double sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static void blend(double *restrict y, double a, double b, const double *restrict x, int n) {
    for (int i = 0; i < n; i++) y[i] = a * y[i] + b * x[i];
}

int main(void) {
    static double x[N], r[N], p[N], q[N];
    scatter(r, N);
    r[0] = r[N - 1] = 0;
    memcpy(p, r, sizeof r);
    double size = dot(r, r, N);
    for (int t = 0; t < 8000; t++) {
        for (int i = 1; i < N - 1; i++) q[i] = 2 * p[i] - (p[i - 1] + p[i + 1]);
        double stride = size / dot(p, q, N);
        blend(x, 1, stride, p, N), blend(r, 1, -stride, q, N);
        double next = dot(r, r, N);
        blend(p, next / size, 1, r, N);
        size = next;
    }
    put_checksum(x, sizeof x);
}
