/* The twin of bounce.occ. */
#include "common.h"

enum { N = 2000 };
typedef struct { double height, speed; int bounces; } Ball;

static void move(Ball *ball, double time) {
    ball->speed -= 9.8 * time;
    ball->height += ball->speed * time;
    if (ball->height < 0) *ball = (Ball){-ball->height, -ball->speed, ball->bounces + 1};
}

int main(void) {
    static Ball balls[N];
    int64_t sum = 0;
    for (int i = 0; i < N; i++) balls[i].height = 1 + draw() / 1000.0;
    for (int t = 0; t < 200000; t++)
        for (int i = 0; i < N; i++) move(&balls[i], 0.001);
    for (int i = 0; i < N; i++) sum += balls[i].bounces + (int64_t)(balls[i].height * 1000);
    put_sum(sum);
}
