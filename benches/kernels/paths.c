/* The twin of paths.occ. */
#include "common.h"

enum { N = 400 };

int main(void) {
    static int length[N][N];
    for (int t = 0; t < 50; t++) {
        for (int i = 0; i < N; i++)
            for (int j = 0; j < N; j++) length[i][j] = draw();
        for (int k = 0; k < N; k++)
            for (int i = 0; i < N; i++) {
                int first = length[i][k];
                for (int j = 0; j < N; j++)
                    if (first + length[k][j] < length[i][j]) length[i][j] = first + length[k][j];
            }
    }
    put_checksum(length, sizeof length);
}
