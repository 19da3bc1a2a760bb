/* ---- Complex numbers, and the few loops that everything else is made of ---- */
#pragma once

#include "../slot/block.c"

#define MAX_ENERGY 1e60 /* sums of such channels still fit a float */

enum {
  N = RISBEAM_ELEMENTS,
  PATHS = N * ROW, /* floats in one user's cascaded channel */
  CHAINS = 4       /* of additions, which do not wait on each other */
};

typedef struct {
  double re, im;
} Complex;

HELPER Complex complex_of(double re, double im) {
  Complex z = {re, im};
  return z;
}
HELPER Complex at(const float *array, long index) { return complex_of(array[2 * index], array[2 * index + 1]); }
HELPER void put(float *array, long index, Complex z) {
  array[2 * index] = (float)z.re;
  array[2 * index + 1] = (float)z.im;
}
HELPER Complex plus(Complex a, Complex b) { return complex_of(a.re + b.re, a.im + b.im); }
HELPER Complex minus(Complex a, Complex b) { return complex_of(a.re - b.re, a.im - b.im); }
HELPER Complex times(Complex a, Complex b) { return complex_of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re); }
HELPER Complex scaled(Complex z, double factor) { return complex_of(factor * z.re, factor * z.im); }
HELPER Complex conjugate(Complex z) { return complex_of(z.re, -z.im); }
HELPER double squared(Complex z) { return z.re * z.re + z.im * z.im; }
HELPER double larger(double a, double b) { return a > b ? a : b; } /* b where a is NaN */
HELPER double smaller(double a, double b) { return a < b ? a : b; }
HELPER int least_of(int a, int b) { return a < b ? a : b; }

/* From the bits, and through a volatile: under flags such as -fno-honor-nans, a compiler drops any plainer test. */
HELPER int is_finite(double x) {
  volatile double opaque = x;
  const double copy = opaque;
  uint64_t bits;
  memcpy(&bits, &copy, sizeof bits);
  return (bits >> 52 & 0x7ff) != 0x7ff;
}
HELPER int is_under(double x, double limit) { return is_finite(x) && x < limit; }

HELPER Complex unit_or(Complex z, Complex otherwise) {
  const double length = sqrt(squared(z));
  return is_finite(length) && length > 0 ? scaled(z, 1 / length) : otherwise;
}

/* Weights may be NULL, for 1 each. */
HELPER double weight_at(const float *weights, long index) { return weights ? weights[index] : 1; }
HELPER const float *weights_from(const float *weights, long index) { return weights ? weights + index : NULL; }

HELPER double weighted_sum(const float *weights, const float *rates, int users) {
  double sum = 0;
  for (int k = 0; k < users; k++) sum += weight_at(weights, k) * rates[k];
  return sum;
}

HELPER double sum_of(const double *numbers, int count) {
  double sum = 0;
  for (int i = 0; i < count; i++) sum += numbers[i];
  return sum;
}

/* How many numbers come before number i, from the largest down. Equal ones keep their order. None may be NaN. */
HELPER int rank_of(const double *numbers, int count, int i) {
  int ahead = 0;
  for (int other = 0; other < count; other++)
    if (other < i ? numbers[other] >= numbers[i] : numbers[other] > numbers[i]) ahead++;
  return ahead;
}

HELPER void copy_floats(float *to, const float *from, long count) { memcpy(to, from, sizeof(float) * (size_t)count); }
HELPER void zero_floats(float *to, long count) { memset(to, 0, sizeof(float) * (size_t)count); }

/* An angle in rad, brought into +-pi. */
HELPER float wrapped(float angle) { return angle - (float)(2 * PI) * rintf(angle * (float)(0.5 / PI)); }

/* Within 2e-5 rad, and several times quicker than atan2f. */
HELPER float angle_of(float re, float im) {
  const float x = fabsf(re);
  const float y = fabsf(im);
  const float ratio = (y - x) / (y + x + FLT_MIN);
  const float q = ratio * ratio;
  const float series = 0.9998660f + q * (-0.3302995f + q * (0.1801410f + q * (-0.0851330f + q * 0.0208351f)));
  const float in_quadrant = (float)(PI / 4) + ratio * series;
  return copysignf((float)(PI / 2) - copysignf((float)(PI / 2) - in_quadrant, re), im);
}

/* The sum of squares. It is finite if and only if every number is. */
HELPER double energy(const float *x, long count) {
  const long in_vectors = count / LANES * LANES;
  Vector sums[CHAINS];
  UNROLL for (int chain = 0; chain < CHAINS; chain++) sums[chain] = ALL(0.0f);
  for (long first = 0; first < in_vectors; first += CHAINS * LANES) {
    UNROLL for (int chain = 0; chain < CHAINS; chain++) {
      const long i = first + chain * LANES;
      if (i < in_vectors) sums[chain] += LOAD(x + i) * LOAD(x + i);
    }
  }
  float quick = SUM((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (long i = 0; i < count % LANES; i++) quick += x[in_vectors + i] * x[in_vectors + i];
  if (quick > 1e-30f && quick < 1e30f) return quick;

  double exact = 0;
  for (long i = 0; i < count; i++) exact += (double)x[i] * x[i];
  return exact;
}

/* to = gain * from. They may be one array. */
HELPER void scale(float *to, const float *from, long count, double gain) {
  long i = 0;
  if (gain > 1e-30 && gain < 1e30)
    for (; i + LANES <= count; i += LANES) STORE(to + i, (float)gain * LOAD(from + i));
  for (; i < count; i++) to[i] = (float)(gain * from[i]);
}

/* row += factor * other, for complex [M]. */
HELPER void add_row(float *row, Complex factor, const float *other) {
  const float re = (float)factor.re;
  const float im = (float)factor.im;
  for (int m = 0; m < M; m++) {
    row[2 * m] += re * other[2 * m] - im * other[2 * m + 1];
    row[2 * m + 1] += re * other[2 * m + 1] + im * other[2 * m];
  }
}

/* product[n] = a[n] b[n], for complex [count]. */
HELPER void multiply(float *__restrict product, const float *a, const float *b, int count) {
  for (int n = 0; n < count; n++) {
    product[2 * n] = a[2 * n] * b[2 * n] - a[2 * n + 1] * b[2 * n + 1];
    product[2 * n + 1] = a[2 * n] * b[2 * n + 1] + a[2 * n + 1] * b[2 * n];
  }
}

/* One user's combined channel [M], from its direct link or NULL, its paths [N][M] and theta [N].
 * `direct` may be `row` itself. */
static void combine(float *row, const float *direct, const float *paths, const float *theta) {
  const int whole = ROW / LANES * LANES;
  float by_real[ROW] = {0};
  float by_imaginary[ROW] = {0};
  for (int i = 0; i < whole; i += LANES) {
    Vector real[CHAINS], imaginary[CHAINS];
    UNROLL for (int chain = 0; chain < CHAINS; chain++) {
      real[chain] = ALL(0.0f);
      imaginary[chain] = ALL(0.0f);
    }
    for (int first = 0; first < N; first += CHAINS) {
      UNROLL for (int chain = 0; chain < CHAINS; chain++) {
        const int n = first + chain;
        if (N % CHAINS && n >= N) break;
        real[chain] += theta[2 * n] * LOAD(paths + n * ROW + i);
        imaginary[chain] += theta[2 * n + 1] * LOAD(paths + n * ROW + i);
      }
    }
    STORE(by_real + i, (real[0] + real[1]) + (real[2] + real[3]));
    STORE(by_imaginary + i, (imaginary[0] + imaginary[1]) + (imaginary[2] + imaginary[3]));
  }
  for (int n = 0; whole < ROW && n < N; n++)
    for (int i = whole; i < ROW; i++) {
      by_real[i] += theta[2 * n] * paths[n * ROW + i];
      by_imaginary[i] += theta[2 * n + 1] * paths[n * ROW + i];
    }
  for (int i = 0; i < ROW; i += 2) {
    row[i] = by_real[i] - by_imaginary[i + 1] + (direct ? direct[i] : 0);
    row[i + 1] = by_real[i + 1] + by_imaginary[i] + (direct ? direct[i + 1] : 0);
  }
}

/* sums[n] += factor * paths[n] . conj(row), for so many of one user's paths. It is the adjoint of `combine`. */
HELPER void project(float *sums, const float *paths, int count, const float *row, float factor) {
  float of_real[ROW], of_imaginary[ROW];
  for (int i = 0; i < ROW; i++) of_real[i] = factor * row[i];
  for (int i = 0; i < ROW; i += 2) {
    of_imaginary[i] = -of_real[i + 1];
    of_imaginary[i + 1] = of_real[i];
  }
  for (int n = 0; n < count; n++) {
    const float *const path = paths + n * ROW;
    Vector real = ALL(0.0f);
    Vector imaginary = ALL(0.0f);
    int i = 0;
    for (; i + LANES <= ROW; i += LANES) {
      real += LOAD(path + i) * LOAD(of_real + i);
      imaginary += LOAD(path + i) * LOAD(of_imaginary + i);
    }
    float re = SUM(real);
    float im = SUM(imaginary);
    for (; i < ROW; i++) {
      re += path[i] * of_real[i];
      im += path[i] * of_imaginary[i];
    }
    sums[2 * n] += re;
    sums[2 * n + 1] += im;
  }
}

/* What a row receives of beam i, in a W of so many columns. */
HELPER Complex received(const float *row, const float *precoder, int columns, int i) {
  Complex sum = {0, 0};
  for (int m = 0; m < M; m++) sum = plus(sum, times(at(row, m), at(precoder, m * columns + i)));
  return sum;
}
