/* The twin of life.occ. */
#include "common.h"

enum { N = 512 };

static void step(uint8_t (*restrict o)[N], uint8_t (*restrict w)[N]) {
    for (int r = 1; r < N - 1; r++)
        for (int c = 1; c < N - 1; c++) {
            int near = o[r-1][c-1] + o[r-1][c] + o[r-1][c+1] + o[r+1][c-1] + o[r+1][c] + o[r+1][c+1] + o[r][c-1] + o[r][c+1];
            uint8_t self = o[r][c];
            w[r][c] = near == 3 ? 1 : near == 2 ? self : 0;
        }
}

int main(void) {
    static uint8_t a[N][N], b[N][N];
    for (int r = 0; r < N; r++)
        for (int c = 0; c < N; c++) a[r][c] = draw() & 1;
    memcpy(b, a, sizeof a);
    for (int t = 0; t < 1500; t++) step(a, b), step(b, a);
    put_checksum(a, sizeof a);
}
