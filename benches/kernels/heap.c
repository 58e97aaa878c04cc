/* The twin of heap.occ. */
#include "common.h"

enum { N = 10000 };

static void sift(int *heap, int n, int item) {
    int at = 0;
    for (;;) {
        int child = 2 * at + 1;
        if (child + 1 < n && heap[child + 1] < heap[child]) child++;
        if (child >= n || heap[child] >= item) break;
        heap[at] = heap[child], at = child;
    }
    heap[at] = item;
}

int main(void) {
    static int heap[N];
    for (int i = 0; i < N; i++) heap[i] = i;
    for (int t = 0; t < 5000000; t++) sift(heap, N, heap[0] + draw() + (t / 4 & 1));
    put_checksum(heap, sizeof heap);
}
