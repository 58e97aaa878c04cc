/* The twin of sandpile.occ. */
#include "common.h"

enum { N = 300 };

static int64_t topple(int16_t (*restrict old)[N], int16_t (*restrict new)[N]) {
    int64_t count = 0;
    for (int i = 1; i < N - 1; i++) {
        int toppled = 0;
        for (int j = 1; j < N - 1; j++) {
            new[i][j] = old[i][j] % 4 + old[i-1][j] / 4 + old[i+1][j] / 4 + old[i][j-1] / 4 + old[i][j+1] / 4;
            toppled += old[i][j] >= 4;
        }
        count += toppled;
    }
    return count;
}

int main(void) {
    static int16_t a[N][N], b[N][N];
    int64_t count = 0;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) a[i][j] = draw() % 8;
    memcpy(b, a, sizeof a);
    for (int t = 0; t < 8000; t++) count += topple(a, b), count += topple(b, a);
    put_sum(count);
}
