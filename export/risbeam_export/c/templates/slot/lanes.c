/* ---- Lanes. A slot solves LANES subbands side by side, one in each lane of a vector ---- */
#pragma once

#include "../vectors.h"

typedef AT_WIDTH(m, LANES) Mask; /* all ones in the lanes where something holds */
typedef AT_WIDTH(u, LANES) Unsigned;
#define PICK AT_WIDTH(pick_, LANES)
#define MIN AT_WIDTH(min_, LANES)
#define SQRT AT_WIDTH(sqrt_, LANES)
#define LARGEST(x) AT_WIDTH(across_max_, LANES)(x)[0]
#define PI 3.14159265358979323846
#define TINY 1e-30f /* keeps a division by zero finite */

HELPER Mask in_every_lane(int value) { return (Mask)ALL(0.0f) + value; }
HELPER Mask lane_numbers(void) {
  Mask numbers = in_every_lane(0);
  UNROLL for (int lane = 0; lane < LANES; lane++) numbers[lane] = lane;
  return numbers;
}
HELPER Vector only(Mask mask, Vector x) { return (Vector)(mask & (Mask)x); }

/* One bit for each lane, from the lowest up. */
HELPER unsigned lane_bits(Mask mask) {
  unsigned bits = 0;
#if IS_ONE_X86_REGISTER && LANES == 16
  uint16_t tested;
  __asm__("vptestmd %1, %1, %0" : "=k"(tested) : "v"(mask));
  bits = tested;
#elif IS_ONE_X86_REGISTER && LANES == 8
  bits = (unsigned)__builtin_ia32_movmskps256((Vector)mask);
#else
  UNROLL for (int lane = 0; lane < LANES; lane++) bits |= (unsigned)mask[lane] & 1u << lane;
#endif
  return bits;
}
HELPER int any(Mask mask) { return lane_bits(mask) != 0; }

/* b where either is NaN. GCC would spend three instructions on what x86 has one for. */
HELPER Vector MAX(Vector a, Vector b) {
#if IS_ONE_X86_REGISTER
  Vector most;
  __asm__("vmaxps {%2, %1, %0|%0, %1, %2}" : "=v"(most) : "v"(a), "v"(b));
  return most;
#else
  return AT_WIDTH(max_, LANES)(a, b);
#endif
}

/* log2 x within 1e-4, with no division: the bits are a first guess, and a polynomial in the mantissa corrects it. */
HELPER Vector quick_log2(Vector x) {
  const Vector guess = __builtin_convertvector((Mask)x, Vector) * (1.0f / (1 << 23));
  const Vector m = (Vector)(((Mask)x & 0x007fffff) | 0x3f800000);
  return guess + (-128.512867f + m * (3.0701211f + m * (-2.1207006f + m * (0.6451513f - m * 0.0816169f))));
}

/* log2(1 + sinr), with the digits of a low SINR. */
HELPER Vector rate_of(Vector sinr) {
  const Vector sum = 1.0f + sinr;
  const Vector rounded_away = sinr - (sum - 1.0f);
  return (LOG(sum) + rounded_away / sum) * 1.44269504f;
}

/* A complex number in each lane. */
typedef struct {
  Vector re, im;
} Phasor;

HELPER Phasor phasor(Vector re, Vector im) {
  const Phasor z = {re, im};
  return z;
}
HELPER Phasor real_phasor(Vector re) { return phasor(re, ALL(0.0f)); }
HELPER Phasor conjugated(Phasor z) { return phasor(z.re, -z.im); }
HELPER Phasor stretched(Phasor z, Vector factor) { return phasor(factor * z.re, factor * z.im); }
HELPER Phasor held(Phasor z) { return phasor(HELD(z.re), HELD(z.im)); }
HELPER Vector power_of(Phasor z) { return z.re * z.re + z.im * z.im; }

/* sum + a b, and sum + a conj(b). In this order, each is four fused multiply-adds. */
HELPER Phasor plus_product(Phasor sum, Phasor a, Phasor b) {
  return phasor(sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re);
}
HELPER Phasor plus_correlation(Phasor sum, Phasor a, Phasor b) {
  return phasor(sum.re + a.re * b.re + a.im * b.im, sum.im - a.re * b.im + a.im * b.re);
}

/* The sum of the powers. Short sums of short sums keep float32's rounding within the headroom. */
HELPER Vector total_power(const Phasor *z, long count) {
  enum { CHUNK = 32 };
  Vector total = ALL(0.0f);
  for (long first = 0; first < count; first += CHUNK) {
    Vector of_real = ALL(0.0f);
    Vector of_imaginary = ALL(0.0f);
    for (long i = first; i < first + CHUNK && i < count; i++) {
      of_real += z[i].re * z[i].re;
      of_imaginary += z[i].im * z[i].im;
    }
    total += of_real + of_imaginary;
  }
  return total;
}

/* a . conj(b) */
HELPER Phasor overlap(const Phasor *a, const Phasor *b, int count) {
  Phasor sum = real_phasor(ALL(0.0f));
  for (int i = 0; i < count; i++) sum = plus_correlation(sum, a[i], b[i]);
  return sum;
}

/* ---- From the caller's arrays into lanes, and back ---- */

/* Where each lane's subband starts. Lanes beyond the last subband repeat it. */
HELPER void lane_starts(long *starts, int subbands, long step) {
  UNROLL for (int lane = 0; lane < LANES; lane++) starts[lane] = (lane < subbands ? lane : subbands - 1) * step;
}

/* `count` floats of each subband. A subband's lie `step` after those of the one before. */
static void to_lanes(Vector *to, const float *from, int subbands, long step, long count) {
  long starts[LANES];
  lane_starts(starts, subbands, step);
  if (count < LANES) {
    for (long i = 0; i < count; i++) {
      UNROLL for (int lane = 0; lane < LANES; lane++)((float *)to)[i * LANES + lane] = from[starts[lane] + i];
    }
    return;
  }
  for (long next = 0; next < count; next += LANES) {
    const long i = next + LANES <= count ? next : count - LANES; /* the last square steps back to fit */
    Vector square[LANES];
    UNROLL for (int lane = 0; lane < LANES; lane++) square[lane] = LOAD(from + starts[lane] + i);
    transpose(square);
    UNROLL for (int row = 0; row < LANES; row++) to[i + row] = square[row];
  }
}

/* The lanes go backwards, so that the last subband's own has the last word. */
static void from_lanes(float *to, const Vector *from, int subbands, long count) {
  long starts[LANES];
  lane_starts(starts, subbands, count);
  if (count < LANES) {
    for (long i = 0; i < count; i++) {
      UNROLL for (int lane = LANES - 1; lane >= 0; lane--) to[starts[lane] + i] =
          ((const float *)from)[i * LANES + lane];
    }
    return;
  }
  for (long next = 0; next < count; next += LANES) {
    const long i = next + LANES <= count ? next : count - LANES;
    Vector square[LANES];
    UNROLL for (int row = 0; row < LANES; row++) square[row] = from[i + row];
    transpose(square);
    UNROLL for (int lane = LANES - 1; lane >= 0; lane--) STORE(to + starts[lane] + i, square[lane]);
  }
}
