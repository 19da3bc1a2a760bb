/* Zero forcing with equal powers, as a tuned stack would run it: W = H' (H H')^-1, with columns of one length.
 * Each vector lane solves a subband, and products work on tiles of 2 by 2 entries. It checks nothing, and gives no
 * rates. Of more users it serves the first M. The includer defines F, and an even K and M. It needs GCC. */
#include <math.h>

#if defined(__AVX512F__)
enum { LANES = 16 };
#define LANE_NUMBERS {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
#elif defined(__AVX__)
enum { LANES = 8 };
#define LANE_NUMBERS {0, 1, 2, 3, 4, 5, 6, 7}
#else
enum { LANES = 4 };
#define LANE_NUMBERS {0, 1, 2, 3}
#endif
enum { SERVED = (int)K < (int)M ? (int)K : (int)M, FLOATS = 2 * SERVED * M };
_Static_assert(SERVED % 2 == 0 && M % 2 == 0 && FLOATS % LANES == 0, "the tiles and the lanes must be full");

#define UNROLLED _Pragma("GCC unroll 16")
typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef float Unaligned __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int Indices __attribute__((vector_size(4 * LANES)));
typedef struct {
  Lanes re, im;
} Entry;

/* sum + a conj(b) */
static inline Entry accumulate(Entry sum, Entry a, Entry b) {
  return (Entry){sum.re + a.re * b.re + a.im * b.im, sum.im + a.im * b.re - a.re * b.im};
}
/* Part by part, because a copy of the whole would take a tile out of the registers. */
static inline void store(Entry *to, Entry a) {
  to->re = a.re;
  to->im = a.im;
}
static inline Entry conjugate(Entry a) { return (Entry){a.re, -a.im}; }
static inline Entry scaled(Entry a, Lanes factor) { return (Entry){a.re * factor, a.im * factor}; }

/* Swaps the off-diagonal quarters of every square whose side is twice `half`. */
__attribute__((always_inline)) static inline void swap_quarters(Lanes square[LANES], int half) {
  const Indices lanes = LANE_NUMBERS;
  const Indices upper = lanes + (((lanes & half) != 0) & (LANES - half));
  UNROLLED for (int row = 0; row < LANES; row++) {
    if (row & half) continue;
    const Lanes above = square[row];
    square[row] = __builtin_shuffle(above, square[row + half], upper);
    square[row + half] = __builtin_shuffle(above, square[row + half], upper + half);
  }
}

/* Transposes in place. It is no loop, so that each shuffle's pattern is a constant. */
__attribute__((always_inline)) static inline void flip(Lanes square[LANES]) {
  swap_quarters(square, 1);
  swap_quarters(square, 2);
  if (LANES > 4) swap_quarters(square, 4);
  if (LANES > 8) swap_quarters(square, 8);
}

/* The upper triangle of H H'. */
static void correlate(Entry gram[SERVED][SERVED], Entry rows[SERVED][M]) {
  for (int i = 0; i < SERVED; i += 2)
    for (int j = i; j < SERVED; j += 2) {
      Entry tile[2][2] = {0};
      for (int m = 0; m < M; m++)
        UNROLLED for (int s = 0; s < 2; s++)
          UNROLLED for (int t = 0; t < 2; t++) tile[s][t] = accumulate(tile[s][t], rows[i + s][m], rows[j + t][m]);
      UNROLLED for (int t = 0; t < 4; t++) store(&gram[i + t / 2][j + t % 2], tile[t / 2][t % 2]);
    }
}

/* From that triangle to the whole inverse, which grows by one row and column at a time. */
static void invert(Entry a[SERVED][SERVED]) {
  for (int size = 0; size < SERVED; size++) {
    Entry solved[SERVED];
    Lanes pivot = a[size][size].re;
    for (int i = 0; i < size; i++) {
      Entry sum = {0};
      for (int j = 0; j < size; j++) sum = accumulate(sum, a[j][size], a[j][i]);
      store(&solved[i], sum);
      pivot -= sum.re * a[i][size].re + sum.im * a[i][size].im;
    }
    const Lanes reciprocal = 1 / pivot;
    for (int i = 0; i < size; i++) {
      const Entry share = scaled(solved[i], reciprocal);
      for (int j = i; j < size; j++) {
        const Entry entry = accumulate(a[i][j], share, solved[j]);
        store(&a[j][i], conjugate(entry));
        store(&a[i][j], entry);
      }
      store(&a[i][size], (Entry){-share.re, -share.im});
      store(&a[size][i], (Entry){-share.re, share.im});
    }
    a[size][size] = (Entry){reciprocal, {0}};
  }
}

/* A beam's squared length is the inverse's diagonal entry, so the inverse is scaled and not W. */
static void find_beams(Entry beams[M][SERVED], Entry inverse[SERVED][SERVED], Entry rows[SERVED][M]) {
  for (int k = 0; k < SERVED; k++) {
    Lanes factor = inverse[k][k].re * (float)SERVED;
    for (int lane = 0; lane < LANES; lane++) factor[lane] = 1 / sqrtf(factor[lane]);
    for (int j = 0; j < SERVED; j++) inverse[j][k] = scaled(inverse[j][k], factor);
  }
  for (int m = 0; m < M; m += 2)
    for (int k = 0; k < SERVED; k += 2) {
      Entry tile[2][2] = {0};
      for (int j = 0; j < SERVED; j++)
        UNROLLED for (int s = 0; s < 2; s++)
          UNROLLED for (int t = 0; t < 2; t++) tile[s][t] = accumulate(tile[s][t], inverse[j][k + t], rows[j][m + s]);
      UNROLLED for (int t = 0; t < 4; t++) store(&beams[m + t / 2][k + t % 2], tile[t / 2][t % 2]);
    }
}

/* The last block of lanes steps back to fit, so F is at least LANES. */
static void zero_forcing(float channel[F][K][M][2], float precoder[F][M][SERVED][2]) {
  static Entry rows[SERVED][M], matrix[SERVED][SERVED], beams[M][SERVED];
  Lanes square[LANES];
  for (int next = 0; next < F; next += LANES) {
    const int first = next + LANES <= F ? next : F - LANES;
    for (int at = 0; at < FLOATS; at += LANES) {
      UNROLLED for (int i = 0; i < LANES; i++) square[i] = *(Unaligned *)((float *)channel[first + i] + at);
      flip(square);
      UNROLLED for (int i = 0; i < LANES; i++)((Lanes *)rows)[at + i] = square[i];
    }
    correlate(matrix, rows);
    invert(matrix);
    find_beams(beams, matrix, rows);
    for (int at = 0; at < FLOATS; at += LANES) {
      UNROLLED for (int i = 0; i < LANES; i++) square[i] = ((Lanes *)beams)[at + i];
      flip(square);
      UNROLLED for (int i = 0; i < LANES; i++) *(Unaligned *)((float *)precoder[first + i] + at) = square[i];
    }
  }
}
