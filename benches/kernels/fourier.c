/* The twin of fourier.occ. */
#include "common.h"

enum { HALF = 1024 };
typedef struct { double re, im; } Complex;
static const double scale = 0.7071067811865476;

static Complex times(Complex a, Complex b) { return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }

static void pass(const Complex *restrict in, const Complex *restrict turns, Complex *restrict out) {
    for (int k = 0; k < HALF; k++) {
        Complex a = in[k], b = times(in[k + HALF], turns[k]);
        out[2 * k] = (Complex){scale * (a.re + b.re), scale * (a.im + b.im)};
        out[2 * k + 1] = (Complex){scale * (a.re - b.re), scale * (a.im - b.im)};
    }
}

int main(void) {
    static Complex a[2 * HALF], b[2 * HALF], turns[HALF] = {{1, 0}};
    scatter((double *)a, 4 * HALF);
    for (int k = 1; k < HALF; k++) turns[k] = times(turns[k - 1], (Complex){0.9999952938095762, -0.003067956762965976});
    for (int t = 0; t < 150000; t++) pass(a, turns, b), pass(b, turns, a);
    put_sum((a[7].re + a[1500].im) * 1e6);
}
