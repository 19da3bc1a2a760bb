/* ---- The race's products with the paths through the surface, from theta to H and back ----
 *
 * Here the lanes of a vector hold a chunk of consecutive elements. Lanes beyond the last element reflect nothing. */
#pragma once

#include "../slot/products.c"
#include "estimate.c"
#include "memory.c"

enum { TILE = 4 }; /* sums that a product keeps in registers */

/* The rows that a term of an estimate reaches. A term is a pair of links, or one row of a cascaded channel. */
typedef struct {
  int first, end;
} Reach;

HELPER int terms_of(const Estimate *e) { return e->cascaded ? e->rows : e->pairs; }
HELPER int elements_in(int chunk) { return least_of(N - chunk * LANES, LANES); }

HELPER Phasor chunk_at(const float *numbers) {
  return phasor(evens(LOAD(numbers), LOAD(numbers + LANES)), odds(LOAD(numbers), LOAD(numbers + LANES)));
}

/* From complex [N], times a gain. */
static void to_chunks(Phasor *chunks, const float *numbers, float gain) {
  enum { WHOLE = N / LANES };
  for (int chunk = 0; chunk < WHOLE; chunk++)
    chunks[chunk] = stretched(chunk_at(numbers + 2 * LANES * chunk), ALL(gain));
  if (N % LANES == 0) return;
  float rest[2 * LANES] = {0};
  copy_floats(rest, numbers + 2 * LANES * WHOLE, 2 * (N % LANES));
  chunks[CHUNKS - 1] = stretched(chunk_at(rest), ALL(gain));
}

/* Loads a term at a place of the band, whitened. A cascaded channel is a link to the AP, and its other link is 1. */
static Reach load_term(Controller *c, const Estimate *e, int place, int term) {
  Term *const loaded = &c->ascent.term;
  const long f = c->combs.scheduled[place];
  const float *const ap_ris = e->cascaded ? paths_of(c, e, f, term) : ap_ris_of(e, term, f);
  for (int chunk = 0; chunk < CHUNKS; chunk++)
    to_lanes((Vector *)loaded->ap_ris[chunk], ap_ris + chunk * LANES * ROW, elements_in(chunk), ROW, ROW);

  const Reach rows = {e->cascaded ? term : 0, e->cascaded ? term + 1 : e->rows};
  for (int k = rows.first; k < rows.end; k++) {
    const float gain = (float)smaller(c->combs.gains[place][c->terminals.owner[k]], FLT_MAX);
    if (e->cascaded) {
      for (int chunk = 0; chunk < CHUNKS; chunk++)
        loaded->ris_user[k][chunk] = real_phasor(only(lane_numbers() < elements_in(chunk), ALL(gain)));
    } else {
      to_chunks(loaded->ris_user[k], ris_user_of(e, term, f, k), gain);
    }
  }
  return rows;
}

/* row[m] += the sum over n of theta[n] ris_user[k][n] ap_ris[n][m], in one lane of the row. */
KERNEL reflect(Phasor *row, int lane, Term *term, int k, const Phasor *theta) {
  for (int chunk = 0; chunk < CHUNKS; chunk++)
    term->between[chunk] = plus_product(real_phasor(ALL(0.0f)), theta[chunk], term->ris_user[k][chunk]);
  for (int first = 0; first < M; first += TILE) {
    Phasor sums[TILE];
    UNROLL for (int t = 0; t < TILE; t++) sums[t] = real_phasor(ALL(0.0f));
    for (int chunk = 0; chunk < CHUNKS; chunk++) {
      const Phasor turned = held(term->between[chunk]);
      UNROLL for (int t = 0; t < TILE; t++) {
        if (M % TILE == 0 || first + t < M)
          sums[t] = plus_product(sums[t], turned, held(term->ap_ris[chunk][first + t]));
      }
    }
    UNROLL for (int t = 0; t < TILE; t++) {
      if (first + t >= M) break;
      row[first + t].re[lane] += SUM(sums[t].re);
      row[first + t].im[lane] += SUM(sums[t].im);
    }
  }
}

/* Adds to a gradient in theta, from one lane of the gradient in a row. It is the adjoint of `reflect`. */
KERNEL pull_back(Phasor *gradient, const Phasor *row, int lane, Term *term, int k) {
  for (int first = 0; first < CHUNKS; first += TILE) {
    Phasor sums[TILE];
    UNROLL for (int t = 0; t < TILE; t++) sums[t] = real_phasor(ALL(0.0f));
    for (int m = 0; m < M; m++) {
      const Phasor slope = phasor(ALL(row[m].re[lane]), ALL(row[m].im[lane]));
      UNROLL for (int t = 0; t < TILE; t++) {
        if (CHUNKS % TILE == 0 || first + t < CHUNKS)
          sums[t] = plus_correlation(sums[t], slope, held(term->ap_ris[first + t][m]));
      }
    }
    UNROLL for (int t = 0; t < TILE; t++) {
      if (first + t >= CHUNKS) break;
      gradient[first + t] = plus_correlation(gradient[first + t], sums[t], term->ris_user[k][first + t]);
    }
  }
}
