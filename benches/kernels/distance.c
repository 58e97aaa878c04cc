/* The twin of distance.occ. */
#include "common.h"

enum { N = 12000 };

static int min(int a, int b) { return a < b ? a : b; }

int main(void) {
    static uint8_t s[N], t[N];
    static int above[N + 1], row[N + 1];
    for (int i = 0; i < N; i++) {
        int number = draw();
        s[i] = number & 3, t[i] = number >> 4 & 3;
    }
    for (int j = 0; j <= N; j++) above[j] = j;
    for (int i = 0; i < N; i++) {
        row[0] = i + 1;
        for (int j = 0; j < N; j++) row[j + 1] = min(min(above[j + 1] + 1, above[j] + (s[i] != t[j])), row[j] + 1);
        memcpy(above, row, sizeof row);
    }
    put_checksum(row, sizeof row);
}
