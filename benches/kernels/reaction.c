/* The twin of reaction.occ. */
#include "common.h"

enum { N = 256 };
typedef float (*restrict Grid)[N];

static float laplacian(Grid a, int i, int j) { return ((a[i-1][j] + a[i+1][j]) + (a[i][j-1] + a[i][j+1])) - 4 * a[i][j]; }

static void step(Grid u, Grid v, Grid new_u, Grid new_v) {
    for (int i = 1; i < N - 1; i++)
        for (int j = 1; j < N - 1; j++) {
            float rate = u[i][j] * (v[i][j] * v[i][j]);
            new_u[i][j] = u[i][j] + ((0.16f * laplacian(u, i, j) - rate) + 0.035f * (1 - u[i][j]));
            new_v[i][j] = v[i][j] + ((0.08f * laplacian(v, i, j) + rate) - 0.095f * v[i][j]);
        }
}

int main(void) {
    static float u[N][N], v[N][N], w[N][N], x[N][N];
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) u[i][j] = 0.5f, v[i][j] = 0.125f + draw() / 131072.0f;
    memcpy(w, u, sizeof u), memcpy(x, v, sizeof v);
    for (int t = 0; t < 6000; t++) step(u, v, w, x), step(w, x, u, v);
    put_checksum(v, sizeof v);
}
