/* The twin of filter.occ. */
#include "common.h"

enum { N = 600 };

static int clamp(int x, int least, int most) { return x < least ? least : x > most ? most : x; }

static void sharpen(uint8_t (*restrict in)[N], uint8_t (*restrict out)[N]) {
    for (int r = 1; r < N - 1; r++)
        for (int c = 1; c < N - 1; c++) {
            int around = in[r-1][c] + in[r+1][c] + in[r][c-1] + in[r][c+1];
            out[r][c] = clamp((23 * in[r][c] - around) / 19, 0, 255);
        }
}

int main(void) {
    static uint8_t a[N][N], b[N][N];
    for (int r = 0; r < N; r++)
        for (int c = 0; c < N; c++) a[r][c] = draw();
    memcpy(b, a, sizeof a);
    for (int t = 0; t < 1500; t++) sharpen(a, b), sharpen(b, a);
    put_checksum(a, sizeof a);
}
