/* ---- The gains that whiten a subband for float32 ---- */
#pragma once

#include "arithmetic.c"

typedef struct {
  double gains[K], shares[K]; /* amplitude gains, and weights that sum to 1 */
  double importance;          /* its weights' sum, less what lifting its SNR flatters */
  double best_snr;            /* of any user, before it is moved */
  int is_true;                /* whether these are the true SNRs, and only ones at which a network can be trusted */
} Scales;

/* A subband is moved into the SNRs where a network designs well. For each user, `gains` whitens its channel, and
 * `energies` bounds that channel's squared norm. */
static void find_scales(Scales *scales, int users, const double *gains, const double *energies, const double *weights) {
  double of_scheduled = 0;
  double of_any = 0;
  for (int k = 0; k < users; k++) {
    const double snr = gains[k] * gains[k] * energies[k];
    of_any = larger(snr, of_any);
    if (weights[k] > 0) of_scheduled = larger(snr, of_scheduled);
    scales->shares[k] = weights[k];
    if (snr > HIGHEST_SNR) scales->shares[k] *= log(snr) / log(HIGHEST_SNR); /* the rate that the cap hides */
  }
  const double sum = sum_of(scales->shares, users);
  const double lift = larger(LOWEST_SNR / larger(of_scheduled, 1e-200), 1);
  for (int k = 0; k < users; k++) {
    const double cap = HIGHEST_SNR / larger(energies[k], 1e-290);
    scales->gains[k] = sqrt(smaller(gains[k] * gains[k] * lift, cap));
    scales->shares[k] = sum > 0 ? scales->shares[k] / sum : 1;
  }
  scales->importance = sum / lift;
  scales->best_snr = of_any;
  scales->is_true = of_scheduled >= LOWEST_SNR && of_any <= TRUSTED_SNR;
}
