/* The twin of options.occ. */
#include "common.h"

int main(void) {
    uint64_t state = 1;
    double total = 0;
    for (int i = 0; i < 15000000; i++) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        double u = ((double)(int64_t)(state >> 11) + 1) / 9007199254740992.0;
        state = state * 6364136223846793005u + 1442695040888963407u;
        double w = (double)(int64_t)(state >> 11) / 9007199254740992.0;
        double price = 100 * exp(0.2 * (sqrt(-2 * log(u)) * cos(6.283185307179586 * w)));
        if (price > 100) total += price - 100;
    }
    put_sum(total / 1000);
}
