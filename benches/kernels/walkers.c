/* The twin of walkers.occ. */
#include "common.h"

enum { N = 4096 };

int main(void) {
    static uint32_t states[N];
    static int cells[N];
    static float x[N];
    for (int i = 0; i < N; i++) states[i] = i * 7919;
    for (int t = 0; t < 100000; t++)
        for (int i = 0; i < N; i++) {
            states[i] = states[i] * 1664525u + 1013904223u;
            float next = x[i] + ((int)(states[i] >> 8) / 16777216.0f - 0.5f);
            x[i] = fabsf(next) > 20 ? next * 0.5f : next;
            cells[i] = (int)(x[i] * 4);
        }
    put_checksum(cells, sizeof cells);
}
