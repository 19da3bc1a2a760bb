/* ---- The rates of a W on the true channel of one subband, in double precision ---- */

typedef struct {
  int users;
  const float *combined, *weights; /* [users][M] and [users] */
} Subband;

/* Fills the rates of a W [M][users] in sqrt(watt). Returns their weighted sum. */
static double score(const Kept *kept, Subband s, const float *precoder, float *rates) {
  int beams[K]; /* the columns that are not zero */
  int count = 0;
  for (int i = 0; i < s.users; i++) {
    double power = 0;
    for (int m = 0; m < M; m++) power += squared(at(precoder, m * s.users + i));
    if (power == 0) continue;
    beams[count] = i;
    count++;
  }
  zero_floats(rates, s.users);
  const double watts = pow(kept->root_watts / HEADROOM, 2);
  for (int own = 0; own < count; own++) {
    const int k = beams[own];
    const float *const row = s.combined + k * ROW;
    double unwanted = watts / kept->gains[k]; /* the noise */
    for (int other = 0; other < count; other++)
      if (other != own) unwanted += received_power(row, precoder, s.users, beams[other]);
    rates[k] = (float)(log1p(received_power(row, precoder, s.users, k) / unwanted) / log(2));
  }
  return weighted_sum(s.weights, rates, s.users);
}

/* As `score`. The best user alone replaces a W that is not a number, or that is below the floor. */
static double score_and_mend(const Kept *kept, Subband s, float *precoder, float *rates) {
  int served = -1;
  double alone = 0;
  for (int k = 0; k < s.users; k++) {
    const double snr = kept->gains[k] * energy(s.combined + k * ROW, ROW);
    const double weighted_rate = weight_at(s.weights, k) * log1p(snr) / log(2);
    if (weighted_rate > alone) {
      served = k;
      alone = weighted_rate;
    }
  }
  const double wsr = score(kept, s, precoder, rates);
  const double least = HAS_FLOOR ? alone : 0;
  if (wsr > least) return wsr;

  zero_floats(precoder, M * s.users * 2);
  if (served >= 0) {
    const float *const row = s.combined + served * ROW;
    const double gain = kept->root_watts / sqrt(energy(row, ROW));
    for (int m = 0; m < M; m++) put(precoder, m * s.users + served, scaled(conjugate(at(row, m)), gain));
  }
  return score(kept, s, precoder, rates);
}
