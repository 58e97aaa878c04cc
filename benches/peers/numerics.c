/* The n-body and matrix benchmarks in C, with no checks.
   Build: gcc -O3 -march=native -ffp-contract=off -lm.  Usage: numerics NAME */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static int64_t digest(const void *data, size_t bytes) {
    uint64_t sum = 0, bits;
    for (size_t at = 0; at < bytes; at += sizeof bits) {
        memcpy(&bits, (const char *)data + at, sizeof bits);
        sum = sum * 31 + bits;
    }
    return (int64_t)sum;
}

struct body {
    double x, y, z, vx, vy, vz, mass;
};

static void advance(struct body *body, int count) {
    const double dt = 0.001, softening = 0.01;
    for (int i = 0; i < count; i++)
        for (int j = i + 1; j < count; j++) {
            struct body *a = &body[i], *b = &body[j];
            double dx = a->x - b->x, dy = a->y - b->y, dz = a->z - b->z;
            double square = dx * dx + dy * dy + dz * dz + softening;
            double pull = dt / (square * sqrt(square));
            double on_a = b->mass * pull, on_b = a->mass * pull;
            a->vx -= dx * on_a, a->vy -= dy * on_a, a->vz -= dz * on_a;
            b->vx += dx * on_b, b->vy += dy * on_b, b->vz += dz * on_b;
        }
    for (struct body *b = body; b < body + count; b++)
        b->x += dt * b->vx, b->y += dt * b->vy, b->z += dt * b->vz;
}

static int64_t nbody(void) {
    enum { BODIES = 400, STEPS = 2000 };
    static struct body body[BODIES];
    for (int i = 0; i < BODIES; i++)
        body[i] = (struct body){i * 37 % 101, i * 53 % 103, i * 71 % 107, 0, 0, 0, 1 + i % 7};
    for (int step = 0; step < STEPS; step++) advance(body, BODIES);
    return digest(body, sizeof body);
}

static void multiply(int n, double (*restrict a)[n], double (*restrict b)[n], double (*restrict c)[n]) {
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) c[i][j] = 0;
        for (int k = 0; k < n; k++)
            for (int j = 0; j < n; j++) c[i][j] += a[i][k] * b[k][j];
    }
}

static int64_t matrix(void) {
    enum { N = 320, ROUNDS = 60 };
    static double a[N][N], b[N][N], c[N][N];
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
            a[i][j] = (i + 1) * (j + 3) % 101;
            b[i][j] = (i + 5) * (j + 2) % 103 / 16000.0;
        }
    for (int round = 0; round < ROUNDS / 2; round++) {
        multiply(N, a, b, c);
        multiply(N, c, b, a);
    }
    return digest(a, sizeof a);
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    printf("sum %lld\n", (long long)(!strcmp(argv[1], "nbody") ? nbody() : matrix()));
}
