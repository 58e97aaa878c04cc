/* The twin of upwind.occ. */
#include "common.h"

enum { N = 5000 };

static double advect(const double *speed, const double *restrict old, double *restrict new, double change) {
    for (int i = 1; i < N - 1; i++) {
        new[i] = old[i] - speed[i] * (speed[i] > 0 ? old[i] - old[i - 1] : old[i + 1] - old[i]);
        if (fabs(new[i] - old[i]) > change) change = fabs(new[i] - old[i]);
    }
    return change;
}

int main(void) {
    static double speed[N], a[N], b[N];
    double change = 0;
    scatter(a, N);
    for (int i = 0; i < N; i++) speed[i] = (i % 700 - 300) / 1000.0, b[i] = a[i];
    for (int t = 0; t < 30000; t++) change = advect(speed, b, a, advect(speed, a, b, change));
    a[0] = change;
    put_checksum(a, sizeof a);
}
