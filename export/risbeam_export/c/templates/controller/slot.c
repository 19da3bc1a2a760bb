/* ---- A slot under the total power: whiten a block of subbands, solve it, and report W and the rates ----
 *
 * A subband is ordinary if float32 serves its true SNRs. Any other is moved: rescaled into the SNRs at which the slot
 * works, for the design alone. Its W is then scored on the true channel, in double precision. */
#pragma once

#include "../networks.h"
#include "memory.c"
#include "scoring.c"
#include "whitening.c"

/* The race needs these two as well, and a file that is first included under an #if is missing outside it. */
#include "../slot/eigenmodes.c"
#include "../slot/products.c"

#if CHOOSES_USERS
#include "../slot/streams.c"
#else
#include "../slot/network.c"
#endif

/* The arrays of a slot, from one of its subbands on. */
typedef struct {
  int subbands;
  const float *combined; /* [F][rows][M] */
  const float *weights;  /* or NULL */
  int weights_step;      /* from one subband's weights to the next one's: the users, or 0 if they share them */
  float *precoder;       /* [F][M][rows] */
  float *rates;          /* [F][users] */
} Band;

/* Up to LANES subbands, from subband f on. */
HELPER Band block_from(const Terminals *t, const Band *band, long f) {
  Band block = *band;
  block.subbands = least_of(band->subbands - (int)f, LANES);
  block.combined += f * t->rows * ROW;
  block.weights = weights_from(band->weights, f * band->weights_step);
  block.precoder += f * t->rows * ROW;
  block.rates += f * t->users;
  return block;
}

HELPER Subband subband_of(const Terminals *t, const Band *band, long f) {
  const Band rest = block_from(t, band, f);
  const Subband subband = {rest.combined, rest.weights};
  return subband;
}

/* The lanes that float32 serves as they are, as nearly all are. */
static Mask ordinary_lanes(Controller *c, const Block *block, Vector total_weight) {
  Kept *const kept = &c->kept;
  Mask is_trusted = ~in_every_lane(0);
  Vector of_scheduled = ALL(0.0f);
  Vector of_any = ALL(0.0f);
  for (int k = 0; k < c->terminals.rows; k++) {
    is_trusted &= block->snr[k] <= (float)TRUSTED_SNR;
    if (!(row_gain(c, k) > 1e-30 && row_gain(c, k) < 1e30)) is_trusted = in_every_lane(0);
    of_scheduled = MAX(only(block->weights[k] > 0.0f, block->snr[k]), of_scheduled);
    of_any = MAX(block->snr[k], of_any);
  }
  Mask is_served = (total_weight > 1e-20f) & (total_weight < 1e30f) & (of_scheduled >= (float)LOWEST_SNR);
  if (CHOOSES_USERS) is_served |= total_weight == 0.0f; /* a graph of a model's own has no answer for an idle subband */
  const Mask is_ordinary = is_trusted & is_served;
  const Vector snrs = only(is_ordinary, of_any);
  if (any(snrs > (float)smaller(kept->best_snr, FLT_MAX))) kept->best_snr = LARGEST(snrs);
  return is_ordinary;
}

/* Loads one lane again, moved into the SNRs where the slot designs well. */
static void load_moved(Controller *c, Block *block, int lane, Subband s) {
  const Terminals *const t = &c->terminals;
  double gains[K], energies[K], weights[K];
  for (int k = 0; k < t->rows; k++) {
    gains[k] = row_gain(c, k);
    energies[k] = energy(s.combined + k * ROW, ROW);
    weights[k] = weight_at(s.weights, t->owner[k]);
  }
  Scales scales;
  find_scales(&scales, t->rows, gains, energies, weights);
  c->kept.best_snr = larger(scales.best_snr, c->kept.best_snr);
  const double total_weight = larger(sum_of(weights, t->rows), DBL_MIN);
  for (int k = 0; k < t->rows; k++) {
    double gain = scales.gains[k]; /* a user's rows move together, or its eigenmodes would change */
    for (int row = t->first[t->owner[k]]; row < t->first[t->owner[k] + 1]; row++)
      gain = smaller(scales.gains[row], gain);
    for (int m = 0; m < M; m++) {
      const Complex entry = scaled(at(s.combined + k * ROW, m), gain);
      block->channel[k][m].re[lane] = (float)entry.re;
      block->channel[k][m].im[lane] = (float)entry.im;
    }
    block->restoring[k][lane] = (float)smaller(larger(gains[k] / gain, 1e-3), 1e3); /* within float32 */
    block->true_weights[k][lane] = (float)(weights[k] / total_weight);
    block->snr[k][lane] = (float)(gain * gain * energies[k]);
    block->weights[k][lane] = scales.importance > 0 || !CHOOSES_USERS ? (float)scales.shares[k] : 0;
  }
}

/* Whitens a block into the lanes, and sets the sum of each one's weights. Returns those that have their true SNRs. */
static Mask load_block(Controller *c, Block *block, const Band *band, Vector *total_weight) {
  const Terminals *const t = &c->terminals;
  to_lanes((Vector *)block->channel, band->combined, band->subbands, t->rows * ROW, t->rows * ROW);
  for (int k = 0; k < t->rows; k++) whiten(block, k, (float)smaller(row_gain(c, k), FLT_MAX));
  if (band->weights) to_lanes(block->weights, band->weights, band->subbands, band->weights_step, t->users);
  /* Each row takes its user's weight. That is done in place, so it goes from the last row down. */
  for (int k = t->rows - 1; k >= 0; k--) block->weights[k] = band->weights ? block->weights[t->owner[k]] : ALL(1.0f);
  *total_weight = share_out(block, t->rows);

  const Mask is_true = ordinary_lanes(c, block, *total_weight);
  block->is_moved = ~is_true;
  for (unsigned left = lane_bits(~is_true); left; left &= left - 1) {
    const int lane = __builtin_ctz(left);
    load_moved(c, block, lane, subband_of(t, band, least_of(lane, band->subbands - 1)));
  }
  return is_true;
}

typedef enum { AS_IT_IS, MENDED } Treatment; /* of a W that has failed */

/* Writes the block's rates, and returns the sum of their weighted sums. A moved lane is scored on its true channel. */
static double report_rates(Controller *c, Block *block, const Band *band, Mask is_true, Vector total_weight,
                           Treatment treatment) {
  const Terminals *const t = &c->terminals;
  const Vector rate = weighted_rate(block, t);
  is_true &= ((Mask)rate & 0x7f800000) != 0x7f800000; /* finite */
  from_lanes(band->rates, block->rates, band->subbands, t->users);

  const Mask is_in_use = lane_numbers() < band->subbands;
  double sum = SUM(only(is_in_use & is_true, total_weight * rate));
  for (unsigned left = lane_bits(is_in_use & ~is_true); left; left &= left - 1) {
    const Band rest = block_from(t, band, __builtin_ctz(left));
    const Subband s = subband_of(t, &rest, 0);
    if (treatment == MENDED)
      sum += score_and_mend(c, s, rest.precoder, rest.rates);
    else
      sum += score(c, s, rest.precoder, rest.rates);
  }
  return sum;
}

/* Returns the sum of its subbands' weighted sum rates. */
static double serve_block(Controller *c, const Band *band) {
  Block *const block = (Block *)aligned(c->block);
  Vector total_weight;
  const Mask is_true = load_block(c, block, band, &total_weight);
  design_block(block, &c->terminals, band->subbands, c->kept.max_streams, (float)c->powers.root_watts);
  from_lanes(band->precoder, (const Vector *)block->precoder, band->subbands, c->terminals.rows * ROW);
  return report_rates(c, block, band, is_true, total_weight, MENDED);
}

/* The mean weighted sum rate of a band, from a step that returns a block's sum. */
HELPER double mean_over_blocks(Controller *c, const Band *band, double (*step)(Controller *, const Band *)) {
  double sum = 0;
  for (long f = 0; f < band->subbands; f += LANES) {
    const Band block = block_from(&c->terminals, band, f);
    sum += step(c, &block);
  }
  return sum / band->subbands;
}

static double serve_band(Controller *c, const Band *band) { return mean_over_blocks(c, band, serve_block); }
