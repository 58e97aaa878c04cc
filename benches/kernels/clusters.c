/* The twin of clusters.occ. */
#include "common.h"

enum { N = 5000, RANK = 3, CENTRES = 40 };

static float apart(const float *a, const float *b) {
    float sum = 0;
    for (int d = 0; d < RANK; d++) sum += (a[d] - b[d]) * (a[d] - b[d]);
    return sum;
}

int main(void) {
    static float points[N][RANK];
    static int counts[CENTRES];
    for (int i = 0; i < N; i++)
        for (int d = 0; d < RANK; d++) points[i][d] = draw();
    for (int t = 0; t < 1200; t++)
        for (int i = 0; i < N; i++) {
            float best = 1e30f;
            int nearest = 0;
            for (int c = 0; c < CENTRES; c++) {
                float far = apart(points[i], points[t + c]);
                if (far < best) best = far, nearest = c;
            }
            counts[nearest]++;
        }
    put_checksum(counts, sizeof counts);
}
