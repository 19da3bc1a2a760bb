/* ---- A slot: whiten a block of subbands, solve it, and state W and the rates ---- */

/* The arrays of a slot, from one of its subbands on. */
typedef struct {
  int users, subbands;
  const float *combined; /* [F][K][M] */
  const float *weights;  /* or NULL */
  int weights_step;      /* from one subband's weights to the next one's: `users`, or 0 if they share them */
  float *precoder;       /* [F][M][K] */
  float *rates;          /* [F][K] */
} Band;

HELPER Band band_from(const Band *band, long f) {
  Band rest = *band;
  rest.subbands -= (int)f;
  rest.combined += f * band->users * ROW;
  rest.weights = weights_from(band->weights, f * band->weights_step);
  rest.precoder += f * band->users * ROW;
  rest.rates += f * band->users;
  return rest;
}

HELPER Subband subband_of(const Band *band, long f) {
  const Band rest = band_from(band, f);
  const Subband subband = {rest.users, rest.combined, rest.weights};
  return subband;
}

/* Whitens a band's first subbands into the lanes. Returns the sum of each one's weights. */
static Vector load_block(Block *block, const Kept *kept, const Band *band) {
  const int users = band->users;
  to_lanes((Vector *)block->channel, band->combined, band->subbands, users * ROW, users * ROW);
  for (int k = 0; k < users; k++) whiten(block, k, (float)smaller(kept->amplitudes[k], FLT_MAX));
  if (band->weights)
    to_lanes(block->weights, band->weights, band->subbands, band->weights_step, users);
  else
    for (int k = 0; k < users; k++) block->weights[k] = ALL(1.0f);
  return share_out(block, users);
}

/* The lanes that float32 serves as they are, as nearly all are. */
static Mask ordinary_lanes(const Block *block, Kept *kept, int users, Vector total_weight) {
  Mask is_trusted = ~in_every_lane(0);
  Vector of_scheduled = ALL(0.0f);
  Vector of_any = ALL(0.0f);
  for (int k = 0; k < users; k++) {
    is_trusted &= block->snr[k] <= (float)TRUSTED_SNR;
    if (!(kept->amplitudes[k] > 1e-30 && kept->amplitudes[k] < 1e30)) is_trusted = in_every_lane(0);
    of_scheduled = MAX(only(block->weights[k] > 0.0f, block->snr[k]), of_scheduled);
    of_any = MAX(block->snr[k], of_any);
  }
  Mask is_served = (total_weight > 1e-20f) & (total_weight < 1e30f) & (of_scheduled >= (float)LOWEST_SNR);
  if (SLOT_STARTS) is_served |= total_weight == 0.0f; /* a graph of a model's own has no answer for an idle subband */
  const Mask is_ordinary = is_trusted & is_served;
  const Vector snrs = only(is_ordinary, of_any);
  if (any(snrs > (float)smaller(kept->best_snr, FLT_MAX))) kept->best_snr = LARGEST(snrs);
  return is_ordinary;
}

/* Loads one lane again, moved into the SNRs where the slot designs well. */
static void load_moved(Block *block, Kept *kept, int lane, Subband s) {
  double energies[K], weights[K];
  for (int k = 0; k < s.users; k++) {
    energies[k] = energy(s.combined + k * ROW, ROW);
    weights[k] = weight_at(s.weights, k);
  }
  Scales scales;
  find_scales(&scales, s.users, kept->gains, energies, weights);
  kept->best_snr = larger(scales.best_snr, kept->best_snr);
  for (int k = 0; k < s.users; k++) {
    const double gain = scales.gains[k];
    for (int m = 0; m < M; m++) {
      const Complex entry = scaled(at(s.combined + k * ROW, m), gain);
      block->channel[k][m].re[lane] = (float)entry.re;
      block->channel[k][m].im[lane] = (float)entry.im;
    }
    block->snr[k][lane] = (float)(gain * gain * energies[k]);
    block->weights[k][lane] = (float)scales.shares[k];
  }
}

/* A band of up to LANES subbands. Returns the sum of their weighted sum rates. */
static double serve_block(Controller *c, const Band *band) {
  Block *const block = (Block *)aligned(c->block);
  Kept *const kept = &c->kept;
  const int users = band->users;
  const Vector total_weight = load_block(block, kept, band);
  Mask is_true = ordinary_lanes(block, kept, users, total_weight);
  for (unsigned left = lane_bits(~is_true); left; left &= left - 1) {
    const int lane = __builtin_ctz(left);
    load_moved(block, kept, lane, subband_of(band, least_of(lane, band->subbands - 1)));
  }

  solve_block(block, users, band->subbands, kept->max_streams, (float)kept->root_watts);

  Vector mean_rate = ALL(0.0f);
  for (int k = 0; k < users; k++) mean_rate += block->weights[k] * block->rates[k];
  is_true &= mean_rate < INFINITY;
  from_lanes(band->precoder, (const Vector *)block->precoder, band->subbands, users * ROW);
  from_lanes(band->rates, block->rates, band->subbands, users);

  const Mask is_in_use = lane_numbers() < band->subbands;
  double sum = SUM(only(is_in_use & is_true, total_weight * mean_rate));
  for (unsigned left = lane_bits(is_in_use & ~is_true); left; left &= left - 1) {
    const Band rest = band_from(band, __builtin_ctz(left));
    sum += score_and_mend(kept, subband_of(&rest, 0), rest.precoder, rest.rates);
  }
  return sum;
}

/* Returns the mean weighted sum rate. */
static double serve_band(Controller *c, const Band *band) {
  double sum = 0;
  for (long f = 0; f < band->subbands; f += LANES) {
    Band block = band_from(band, f);
    block.subbands = least_of(block.subbands, LANES);
    sum += serve_block(c, &block);
  }
  return sum / band->subbands;
}
