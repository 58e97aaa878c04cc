/* The twin of deposit.occ. */
#include "common.h"

enum { N = 10000, CELLS = 256 };

int main(void) {
    static double x[N], v[N], charge[CELLS + 1];
    scatter(x, N), scatter(v, N);
    for (int t = 0; t < 8000; t++) {
        memset(charge, 0, sizeof charge);
        for (int i = 0; i < N; i++) {
            double at = x[i] * 255;
            int c = at;
            charge[c] += 1 - (at - c), charge[c + 1] += at - c;
        }
        for (int i = 0; i < N; i++) {
            int c = x[i] * 255;
            v[i] += 0.00001 * (charge[c] - charge[c + 1]);
            x[i] += 0.001 * v[i];
            if (x[i] >= 1) x[i] -= 1;
            else if (x[i] < 0) x[i] += 1;
        }
    }
    put_checksum(x, sizeof x);
}
