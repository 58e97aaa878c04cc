/* The twin of totals.occ. */
#include "common.h"

enum { N = 16384 };

int main(void) {
    static int a[N];
    int64_t all = 0;
    for (int i = 0; i < N; i++) a[i] = i * 37 % 1001;
    for (int t = 0; t < 100000; t++) {
        int sum = 0, top = 0, count = 0;
        a[t % N] = t % 2003;
        for (int i = 0; i < N; i++) {
            sum += a[i];
            count += a[i] > 500;
            if (a[i] > top) top = a[i];
        }
        all += sum + top + count;
    }
    put_sum(all);
}
