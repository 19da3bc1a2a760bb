/* Zero forcing with equal powers, as a stack would run it: W = H' (H H')^-1, with columns of one length.
 * Each vector lane solves a subband. Of a crowd it serves the first M users. The includer defines F, K and M. */
#include <math.h>

#if defined(__AVX512F__)
enum { LANES = 16 };
#elif defined(__AVX__)
enum { LANES = 8 };
#else
enum { LANES = 4 };
#endif
enum { SERVED = (int)K < (int)M ? (int)K : (int)M };

typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef struct {
  Lanes re, im;
} Entry;

/* a -= b c */
static inline void subtract_product(Entry *a, Entry b, Entry c) {
  a->re -= b.re * c.re - b.im * c.im;
  a->im -= b.re * c.im + b.im * c.re;
}

static inline Entry conjugate(Entry a) { return (Entry){a.re, -a.im}; }
static inline Entry scaled(Entry a, Lanes factor) { return (Entry){a.re * factor, a.im * factor}; }

static inline Lanes inverse_root(Lanes a) {
  for (int lane = 0; lane < LANES; lane++) a[lane] = 1 / sqrtf(a[lane]);
  return a;
}

/* The rows H become (H H')^-1 H, by the Cholesky factor L and two substitutions. */
static void solve(Entry rows[SERVED][M]) {
  Entry factor[SERVED][SERVED];
  Lanes inverse_pivot[SERVED];
  for (int i = 0; i < SERVED; i++)
    for (int j = 0; j <= i; j++) {
      Entry negative = {{0}, {0}};
      for (int m = 0; m < M; m++) subtract_product(&negative, rows[i][m], conjugate(rows[j][m]));
      Entry rest = {-negative.re, -negative.im};
      for (int p = 0; p < j; p++) subtract_product(&rest, factor[i][p], conjugate(factor[j][p]));
      if (j == i)
        inverse_pivot[i] = inverse_root(rest.re);
      else
        factor[i][j] = scaled(rest, inverse_pivot[j]);
    }
  for (int i = 0; i < SERVED; i++)
    for (int m = 0; m < M; m++) {
      Entry rest = rows[i][m];
      for (int p = 0; p < i; p++) subtract_product(&rest, factor[i][p], rows[p][m]);
      rows[i][m] = scaled(rest, inverse_pivot[i]);
    }
  for (int i = SERVED - 1; i >= 0; i--)
    for (int m = 0; m < M; m++) {
      Entry rest = rows[i][m];
      for (int p = i + 1; p < SERVED; p++) subtract_product(&rest, conjugate(factor[p][i]), rows[p][m]);
      rows[i][m] = scaled(rest, inverse_pivot[i]);
    }
}

/* It leaves the columns of unserved users as they are. */
static void zero_forcing(float channel[F][K][M][2], float precoder[F][M][K][2]) {
  static Entry rows[SERVED][M];
  for (int first = 0; first < F; first += LANES) {
    const int count = F - first < LANES ? F - first : LANES;
    for (int lane = 0; lane < count; lane++)
      for (int k = 0; k < SERVED; k++)
        for (int m = 0; m < M; m++) {
          rows[k][m].re[lane] = channel[first + lane][k][m][0];
          rows[k][m].im[lane] = channel[first + lane][k][m][1];
        }
    solve(rows);
    for (int k = 0; k < SERVED; k++) {
      Lanes energy = {0};
      for (int m = 0; m < M; m++) energy += rows[k][m].re * rows[k][m].re + rows[k][m].im * rows[k][m].im;
      const Lanes factor = inverse_root(energy * (float)SERVED);
      for (int m = 0; m < M; m++) rows[k][m] = scaled(conjugate(rows[k][m]), factor);
    }
    for (int lane = 0; lane < count; lane++)
      for (int m = 0; m < M; m++)
        for (int k = 0; k < SERVED; k++) {
          precoder[first + lane][m][k][0] = rows[k][m].re[lane];
          precoder[first + lane][m][k][1] = rows[k][m].im[lane];
        }
  }
}
