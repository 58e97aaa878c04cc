/* What the kernels share: seeded data, and a checksum to print. common.inc is the same in occam. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static uint32_t seed = 1;

static inline int draw(void) {
    seed = seed * 1103515245u + 12345u;
    return seed >> 16 & 32767;
}

static inline void scatter(double *a, int n) {
    for (int i = 0; i < n; i++) a[i] = draw() / 32768.0;
}

static inline void put_sum(int64_t sum) { printf("sum %lld\n", (long long)sum); }

static inline void put_checksum(const void *data, size_t size) {
    uint64_t sum = 0;
    for (size_t i = 0; i < size; i++) sum = sum * 31 + ((const unsigned char *)data)[i];
    put_sum(sum);
}
