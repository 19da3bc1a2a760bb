/* ---- The frame network: its inputs from one subband, and its run ---- */
#pragma once

#include "estimate.c"
#include "memory.c"
#include "whitening.c"

/* Sums each group's paths, and moves what the table's centre reflects into the direct link. Returns their energy. */
static double fold_surface_in(const Kept *kept, float *direct, float *paths, const float *given) {
  if (kept->is_grouped) {
    zero_floats(paths, PATHS);
    for (int n = 0; n < N; n++)
      for (int i = 0; i < ROW; i++) paths[kept->group_of[n] * ROW + i] += given[n * ROW + i];
  } else {
    copy_floats(paths, given, PATHS);
  }
  if (squared(kept->table.centre) > 0)
    for (int n = 0; n < kept->phases; n++) add_row(direct, kept->table.centre, paths + n * ROW);
  return energy(direct, ROW) + kept->table.gain * kept->table.gain * kept->phases * energy(paths, PATHS);
}

HELPER double row_weight(const Controller *c, const Estimate *e, long f, int k) {
  return weight_at(e->weights, f * c->terminals.users + c->terminals.owner[k]);
}

/* Lists the rows with the highest weighted rates alone on subband f, in rising order. Returns how many. */
static int shortlist(const Controller *c, const Estimate *e, long f, int *listed) {
  if (e->rows <= LISTED) {
    for (int k = 0; k < e->rows; k++) listed[k] = k;
    return e->rows;
  }
  double promise[K] = {0};
  for (int k = 0; k < e->rows; k++) {
    const double rate = log1p(row_snr(c, k, c->energy[f][k])) + 1e-200; /* any weight comes before none */
    promise[k] = row_weight(c, e, f, k) * rate;
  }
  int count = 0;
  for (int k = 0; k < e->rows; k++) {
    if (rank_of(promise, e->rows, k) >= LISTED) continue;
    listed[count] = k;
    count++;
  }
  return count;
}

/* Fills the design's inputs, from subband f. */
static void prepare_design(Controller *c, const Estimate *e, long f) {
  Design *const design = &c->design;
  int listed[LISTED];
  design->users = shortlist(c, e, f, listed);
  zero_floats(design->direct[0], LISTED * ROW);
  zero_floats(design->weights, LISTED);
  for (int i = design->users; i < LISTED; i++) zero_floats(design->cascaded[i], PATHS);

  double gains[LISTED], energies[LISTED], weights[LISTED];
  for (int i = 0; i < design->users; i++) {
    const int k = listed[i];
    if (e->direct) copy_floats(design->direct[i], direct_of(e, f, k), ROW);
    energies[i] = fold_surface_in(&c->kept, design->direct[i], design->cascaded[i], paths_of(c, e, f, k));
    gains[i] = row_gain(c, k);
    weights[i] = row_weight(c, e, f, k);
  }
  Scales scales;
  find_scales(&scales, design->users, gains, energies, weights);
  for (int i = 0; i < design->users; i++) {
    scale(design->direct[i], design->direct[i], ROW, scales.gains[i]);
    scale(design->cascaded[i], design->cascaded[i], PATHS, scales.gains[i] * c->kept.table.gain);
    design->weights[i] = (float)scales.shares[i];
  }
  design->is_trusted = scales.is_true;
  c->kept.best_snr = larger(scales.best_snr, c->kept.best_snr);
}

/* Aims user k's beam and then the surface, in turns, from zero phases. Returns the user's weighted rate. */
static double align_to(Controller *c, int k, float *theta) {
  const Design *const design = &c->design;
  float *const through = c->turned;
  for (int n = 0; n < N; n++) put(theta, n, complex_of(1, 0));
  for (int round = 0;; round++) {
    float row[ROW];
    combine(row, design->direct[k], design->cascaded[k], theta);
    if (round == ALIGNMENT_ROUNDS) return design->weights[k] * log1p(energy(row, ROW));
    zero_floats(through, 2 * N);
    project(through, design->cascaded[k], N, row, 1);
    for (int n = 0; n < N; n++) put(theta, n, unit_or(conjugate(at(through, n)), at(theta, n)));
  }
}

static void align_to_best_user(Controller *c) {
  double best = -1;
  for (int k = 0; k < c->design.users; k++) {
    const double rate = align_to(c, k, c->theta);
    if (rate > best) {
      best = rate;
      copy_floats(c->design.theta, c->theta, 2 * N);
    }
  }
}

/* Sets the design's theta. Where the network gives NaN, the surface is aimed at the best user instead. */
static void run_network(Controller *c) {
  Design *const d = &c->design;
#if RISBEAM_ESTIMATES == 1
  risbeam_frame(d->direct[0], d->cascaded[0], d->weights, d->theta, d->precoder, d->sinr, c->workspace);
#endif
  const int has_unit_phases = is_under(fabs(energy(d->theta, 2 * N) / N - 1), 1e-4);
  d->is_trusted &= has_unit_phases && is_finite(energy(d->sinr, LISTED));
  if (!has_unit_phases) align_to_best_user(c);
}
