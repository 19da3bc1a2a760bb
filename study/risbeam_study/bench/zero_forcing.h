/* Zero forcing with equal powers, as a tuned stack would run it: W = H' (H H')^-1, with columns of one length.
 * Each vector lane solves a subband, and products work on tiles of 2 by 2 entries. It checks nothing, and gives no
 * rates. Of a crowd it serves the first M users. The includer defines F, and an even K and M. It needs GCC. */
#include <math.h>
#include <string.h>

#if defined(__AVX512F__)
enum { LANES = 16 };
#elif defined(__AVX__)
enum { LANES = 8 };
#else
enum { LANES = 4 };
#endif
enum { SERVED = (int)K < (int)M ? (int)K : (int)M, FLOATS = 2 * SERVED * M };
_Static_assert(SERVED % 2 == 0 && M % 2 == 0 && FLOATS % LANES == 0, "the tiles and the lanes must be full");

#define UNROLLED _Pragma("GCC unroll 16")
typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef int Indices __attribute__((vector_size(4 * LANES)));
typedef struct {
  Lanes re, im;
} Entry;

/* sum + a conj(b) */
static inline Entry accumulate(Entry sum, Entry a, Entry b) {
  return (Entry){sum.re + a.re * b.re + a.im * b.im, sum.im + a.im * b.re - a.re * b.im};
}
static inline Entry conjugate(Entry a) { return (Entry){a.re, -a.im}; }
static inline Entry scaled(Entry a, Lanes factor) { return (Entry){a.re * factor, a.im * factor}; }

/* Transposes in place, by swapping the off-diagonal quarters of ever smaller squares. */
static inline void flip(Lanes square[LANES]) {
  UNROLLED for (int half = LANES / 2; half; half /= 2) {
    Indices upper;
    UNROLLED for (int lane = 0; lane < LANES; lane++) upper[lane] = lane & half ? LANES + lane - half : lane;
    UNROLLED for (int row = 0; row < LANES; row++) {
      if (row & half) continue;
      const Lanes above = square[row];
      square[row] = __builtin_shuffle(above, square[row + half], upper);
      square[row + half] = __builtin_shuffle(above, square[row + half], upper + half);
    }
  }
}

/* The upper triangle of H H'. */
static void correlate(Entry gram[SERVED][SERVED], Entry rows[SERVED][M]) {
  for (int i = 0; i < SERVED; i += 2)
    for (int j = i; j < SERVED; j += 2) {
      Entry tile[2][2] = {0};
      for (int m = 0; m < M; m++)
        UNROLLED for (int s = 0; s < 2; s++)
          UNROLLED for (int t = 0; t < 2; t++) tile[s][t] = accumulate(tile[s][t], rows[i + s][m], rows[j + t][m]);
      for (int s = 0; s < 2; s++) memcpy(&gram[i + s][j], tile[s], sizeof *tile);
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
      solved[i] = sum;
      pivot -= sum.re * a[i][size].re + sum.im * a[i][size].im;
    }
    const Lanes reciprocal = 1 / pivot;
    for (int i = 0; i < size; i++) {
      const Entry share = scaled(solved[i], reciprocal);
      for (int j = i; j < size; j++) {
        a[i][j] = accumulate(a[i][j], share, solved[j]);
        a[j][i] = conjugate(a[i][j]);
      }
      a[i][size] = (Entry){-share.re, -share.im};
      a[size][i] = conjugate(a[i][size]);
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
      for (int s = 0; s < 2; s++) memcpy(&beams[m + s][k], tile[s], sizeof *tile);
    }
}

/* The last block of lanes steps back to fit, so F is at least LANES. */
static void zero_forcing(float channel[F][K][M][2], float precoder[F][M][SERVED][2]) {
  static Entry rows[SERVED][M], matrix[SERVED][SERVED], beams[M][SERVED];
  Lanes square[LANES];
  for (int next = 0; next < F; next += LANES) {
    const int first = next + LANES <= F ? next : F - LANES;
    for (int at = 0; at < FLOATS; at += LANES) {
      UNROLLED for (int i = 0; i < LANES; i++) memcpy(&square[i], (float *)channel[first + i] + at, sizeof(Lanes));
      flip(square);
      UNROLLED for (int i = 0; i < LANES; i++)((Lanes *)rows)[at + i] = square[i];
    }
    correlate(matrix, rows);
    invert(matrix);
    find_beams(beams, matrix, rows);
    for (int at = 0; at < FLOATS; at += LANES) {
      UNROLLED for (int i = 0; i < LANES; i++) square[i] = ((Lanes *)beams)[at + i];
      flip(square);
      UNROLLED for (int i = 0; i < LANES; i++) memcpy((float *)precoder[first + i] + at, &square[i], sizeof(Lanes));
    }
  }
}
