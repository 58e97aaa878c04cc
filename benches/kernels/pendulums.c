/* The twin of pendulums.occ. */
#include "common.h"

enum { N = 2000 };

int main(void) {
    static double angle[N], speed[N];
    double sum = 0;
    scatter(angle, N), scatter(speed, N);
    for (int t = 0; t < 30000; t++) {
        for (int i = 1; i < N - 1; i++) speed[i] += 0.0005 * ((angle[i-1] + angle[i+1]) - 2 * angle[i] - sin(angle[i]));
        for (int i = 1; i < N - 1; i++) angle[i] += 0.0005 * speed[i];
    }
    for (int i = 0; i < N; i++) sum += speed[i] * speed[i];
    put_sum(sum * 1000);
}
