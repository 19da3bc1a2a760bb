/* ---- Vectors of floats, and their arithmetic ---- */
#pragma once

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "sizes.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__
#error "-Ofast and -ffast-math remove the guards against zero and NaN. Build this file with -fno-fast-math after them"
#endif
#if !defined(__clang__) && __GNUC__ < 9
#error "This file needs the vector extensions of GCC 9 or later, or of Clang"
#endif

/* Vectors of 1, 4, 8 and 16 floats, in the extension that GCC and Clang share. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wpsabi" /* no vector crosses the library's interface */
#define UNROLL _Pragma("GCC unroll 16")
#else
#pragma clang diagnostic ignored "-Wpsabi"
#pragma clang diagnostic ignored "-Wpass-failed" /* a loop need not unroll */
#define UNROLL _Pragma("unroll")
#endif
#if defined(__AVX512F__) || (defined(__AVX__) && LANES < 16)
#define IS_ONE_X86_REGISTER 1 /* of a vector of LANES floats */
#else
#define IS_ONE_X86_REGISTER 0
#endif
/* GCC would load a vector again for each of a tile's products. */
#if IS_ONE_X86_REGISTER
#define HELD(x)                 \
  __extension__({               \
    __typeof__(x + x) held = x; \
    __asm__("" : "+v"(held));   \
    held;                       \
  })
#else
#define HELD(x) x
#endif
#ifdef __cplusplus
#define EXPORTED extern "C"
#else
#define EXPORTED
#endif
#define KERNEL static __attribute__((noinline)) void
#define HELPER static inline __attribute__((always_inline, unused))

#define EACH_LANE(W, name, function)                       \
  HELPER v##W name##_##W(v##W x) {                         \
    float lanes[W];                                        \
    for (int i = 0; i < W; i++) lanes[i] = function(x[i]); \
    return *(v##W *)lanes;                                 \
  }

#define VECTORS(W)                                                                                                   \
  typedef float v##W __attribute__((vector_size(4 * W), aligned(4), may_alias));                                     \
  typedef int32_t m##W __attribute__((vector_size(4 * W), aligned(4)));                                              \
  typedef uint32_t u##W __attribute__((vector_size(4 * W), aligned(4)));                                             \
  HELPER v##W all_##W(float x) { return x - (v##W){0.0f}; }                                                          \
  HELPER v##W pick_##W(m##W mask, v##W a, v##W b) { return (v##W)((mask & (m##W)a) | (~mask & (m##W)b)); }           \
  HELPER v##W max_##W(v##W a, v##W b) { return pick_##W(a > b, a, b); }                                              \
  HELPER v##W min_##W(v##W a, v##W b) { return pick_##W(a < b, a, b); }                                              \
  HELPER v##W pow_##W(v##W x, v##W y) {                                                                              \
    for (int i = 0; i < W; i++) x[i] = powf(x[i], y[i]);                                                             \
    return x;                                                                                                        \
  }                                                                                                                  \
  EACH_LANE(W, sqrt, sqrtf)                                                                                          \
  EACH_LANE(W, cos, cosf)                                                                                            \
  EACH_LANE(W, sin, sinf)                                                                                            \
  HELPER v1 across_max_##W(v##W x) {                                                                                 \
    float most = x[0];                                                                                               \
    for (int i = 1; i < W; i++) most = x[i] > most ? x[i] : most;                                                    \
    return (v1){most};                                                                                               \
  }                                                                                                                  \
  /* x = 2^e m with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)). */                      \
  HELPER v##W log_##W(v##W x) {                                                                                      \
    const m##W e = (m##W)((u##W)x - 0x3f3504f3) >> 23;                                                               \
    const v##W m = (v##W)((u##W)x - ((u##W)e << 23)), s = (m - 1.0f) / (m + 1.0f), q = s * s;                        \
    const v##W series = 2.0f + q * (2.0f / 3 + q * (2.0f / 5 + q * (2.0f / 7 + q * (2.0f / 9))));                    \
    const v##W value = __builtin_convertvector(e, v##W) * 0.69314718f + s * series;                                  \
    return value + (x - x); /* NaN stays, and infinity becomes NaN */                                                \
  }                                                                                                                  \
  /* exp x = 2^n exp r with |r| below log(2) / 2, where Taylor's series needs seven terms. */                        \
  HELPER v##W exp_##W(v##W x) {                                                                                      \
    x = min_##W(all_##W(88.0f), max_##W(all_##W(-87.0f), x)); /* in this order, NaN stays */                         \
    const m##W biased = __builtin_convertvector(max_##W(x * 1.44269504f + 127.5f, all_##W(0.0f)), m##W);             \
    const v##W n = __builtin_convertvector(biased - 127, v##W);                                                      \
    const v##W r = x - n * 0.693359375f + n * 2.12194440e-4f; /* log(2) in two parts, so that n times it is exact */ \
    const v##W tail = 1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)));                              \
    return (1.0f + r * (1.0f + r * (0.5f + r * tail))) * (v##W)(biased << 23);                                       \
  }

HELPER float *aligned(float *workspace) { return workspace + -(uintptr_t)workspace % 64 / sizeof(float); }

VECTORS(1)
VECTORS(4)
VECTORS(8)
#if LANES == 16
VECTORS(16)
#endif

HELPER v1 across_add_4(v4 x) { return (v1){(x[0] + x[2]) + (x[1] + x[3])}; }
HELPER v1 across_add_8(v8 x) { return across_add_4((v4){x[0], x[1], x[2], x[3]} + (v4){x[4], x[5], x[6], x[7]}); }
#if LANES == 16
HELPER v1 across_add_16(v16 x) {
  const v8 low = {x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]};
  const v8 high = {x[8], x[9], x[10], x[11], x[12], x[13], x[14], x[15]};
  return across_add_8(low + high);
}
#endif

/* The widest vector, for the controller's own loops. */
#define JOINED(name, width) name##width
#define AT_WIDTH(name, width) JOINED(name, width)
typedef AT_WIDTH(v, LANES) Vector;
#define ALL AT_WIDTH(all_, LANES)
#define LOG AT_WIDTH(log_, LANES)
#define SUM(x) AT_WIDTH(across_add_, LANES)(x)[0]
#define LOAD(pointer) (*(const Vector *)(pointer))
HELPER void STORE(float *pointer, Vector x) { *(Vector *)pointer = x; }

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, __extension__(AT_WIDTH(m, LANES)){__VA_ARGS__})
#endif
/* A quad is four floats. Every processor shuffles quickly within quads, and moves whole ones. */
#define ZIP_WITHIN_4(i) i, i + LANES, i + 1, i + 1 + LANES
#define ZIP_WITHIN_8(i) ZIP_WITHIN_4(i), ZIP_WITHIN_4(i + 4)
#define ZIP_WITHIN_16(i) ZIP_WITHIN_8(i), ZIP_WITHIN_8(i + 8)
#define QUAD(i) i, i + 1, i + 2, i + 3
#define ZIP_QUADS_4(i) QUAD(0) /* there is only one */
#define ZIP_QUADS_8(i) QUAD(i), QUAD(i + LANES)
#define ZIP_QUADS_16(i) ZIP_QUADS_8(i), ZIP_QUADS_8(i + 4)

#define ALTERNATE_4(i) i, i + 2, i + 4, i + 6
#define ALTERNATE_8(i) ALTERNATE_4(i), ALTERNATE_4(i + 8)
#define ALTERNATE_16(i) ALTERNATE_8(i), ALTERNATE_8(i + 16)

/* The real parts and the imaginary parts of the complex numbers in two vectors. */
HELPER Vector evens(Vector a, Vector b) { return SHUFFLE(a, b, AT_WIDTH(ALTERNATE_, LANES)(0)); }
HELPER Vector odds(Vector a, Vector b) { return SHUFFLE(a, b, AT_WIDTH(ALTERNATE_, LANES)(1)); }

/* A square of LANES rows, in place. Each round interleaves the upper half of some rows with the lower half. */
HELPER void transpose(Vector *rows) {
  Vector zipped[LANES];
  UNROLL for (int round = 0; round < 2; round++) { /* transposes each square of four quads */
    UNROLL for (int i = 0; i < LANES / 2; i++) {
      const int upper = i / 2 * 4 + i % 2;
      zipped[2 * i] = SHUFFLE(rows[upper], rows[upper + 2], AT_WIDTH(ZIP_WITHIN_, LANES)(0));
      zipped[2 * i + 1] = SHUFFLE(rows[upper], rows[upper + 2], AT_WIDTH(ZIP_WITHIN_, LANES)(2));
    }
    UNROLL for (int i = 0; i < LANES; i++) rows[i] = zipped[i];
  }
  UNROLL for (int round = 4; round < LANES; round *= 2) { /* moves those squares to their places */
    UNROLL for (int i = 0; i < LANES / 2; i++) {
      const int first = i / 4 * 8 + i % 4;
      zipped[first] = SHUFFLE(rows[i], rows[i + LANES / 2], AT_WIDTH(ZIP_QUADS_, LANES)(0));
      zipped[(first + 4) % LANES] = SHUFFLE(rows[i], rows[i + LANES / 2], AT_WIDTH(ZIP_QUADS_, LANES)(LANES / 2));
    }
    UNROLL for (int i = 0; i < LANES; i++) rows[i] = zipped[i];
  }
}

HELPER void transpose_square(float *to, long to_step, const float *from, long from_step) {
  Vector rows[LANES];
  UNROLL for (int i = 0; i < LANES; i++) rows[i] = LOAD(from + i * from_step);
  transpose(rows);
  UNROLL for (int i = 0; i < LANES; i++) STORE(to + i * to_step, rows[i]);
}
