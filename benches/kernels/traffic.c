/* The twin of traffic.occ. */
#include "common.h"

enum { N = 3000 };

static int least(int a, int b) { return a < b ? a : b; }

int main(void) {
    static int place[N + 1], speed[N];
    for (int i = 0; i < N; i++) place[i] = 6 * i;
    for (int t = 0; t < 60000; t++) {
        place[N] = place[0] + 6 * N;
        for (int i = 0; i < N; i++) {
            int number = draw(), next = least(least(speed[i] + 1, 5), place[i + 1] - place[i] - 1);
            speed[i] = next - (next > 0 && number < 8000);
        }
        for (int i = 0; i < N; i++) place[i] += speed[i];
    }
    put_checksum(place, sizeof place);
}
