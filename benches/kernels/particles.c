/* The twin of particles.occ. */
#include "common.h"

enum { N = 512 };
typedef struct { double x, y, z; } Vec;

static double dot(Vec a, Vec b) { return (a.x * b.x + a.y * b.y) + a.z * b.z; }
static Vec along(Vec a, Vec d, double k) { return (Vec){a.x + k * d.x, a.y + k * d.y, a.z + k * d.z}; }

int main(void) {
    static Vec p[N], v[N];
    for (int i = 0; i < N; i++) p[i] = (Vec){1.125 * (i % 8), 1.125 * (i / 8 % 8), 1.125 * (i / 64)};
    for (int t = 0; t < 1000; t++) {
        for (int i = 0; i < N; i++) {
            Vec f = {0};
            for (int j = 0; j < N; j++) {
                Vec d = {p[i].x - p[j].x, p[i].y - p[j].y, p[i].z - p[j].z};
                double r2 = dot(d, d);
                if (i != j && r2 < 6.25) {
                    double s = 1 / r2, s3 = s * s * s;
                    f = along(f, d, 48 * s * s3 * (s3 - 0.5));
                }
            }
            v[i] = along(v[i], f, 0.001);
        }
        for (int i = 0; i < N; i++) p[i] = along(p[i], v[i], 0.001);
    }
    double last = dot(p[77], p[300]);
    int64_t bits;
    memcpy(&bits, &last, sizeof bits);
    put_sum(bits);
}
