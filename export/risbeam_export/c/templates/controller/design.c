/* ---- The frame network: its inputs from the selected users and subbands, and its run ---- */
#pragma once

#include "../networks.h"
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

/* Fills the design's subband d, with weights that sum to 1, and the scales that it was whitened by. */
static void prepare_subband(Controller *c, const Estimate *e, int d, Scales *scales) {
  const Selection *const s = &c->selection;
  Design *const design = &c->design;
  const int f = s->subband[d];
  zero_floats(design->direct[d][0], LISTED * ROW);
  zero_floats(design->weights[d], LISTED);
  for (int i = s->users; i < LISTED; i++) zero_floats(design->cascaded[d][i], PATHS);

  double gains[LISTED], energies[LISTED];
  for (int i = 0; i < s->users; i++) {
    const int k = s->user[i];
    if (e->direct) copy_floats(design->direct[d][i], direct_of(e, f, k), ROW);
    energies[i] = fold_surface_in(&c->kept, design->direct[d][i], design->cascaded[d][i], paths_of(c, e, f, k));
    gains[i] = row_gain(c, k);
  }
  find_scales(scales, s->users, gains, energies, s->weights[d]);
  for (int i = 0; i < s->users; i++) {
    scale(design->direct[d][i], design->direct[d][i], ROW, scales->gains[i]);
    scale(design->cascaded[d][i], design->cascaded[d][i], PATHS, scales->gains[i] * c->kept.table.gain);
    design->weights[d][i] = (float)scales->shares[i];
  }
}

/* Fills the design's inputs. */
static void prepare(Controller *c, const Estimate *e) {
  Design *const design = &c->design;
  design->users = c->selection.users;
  design->subbands = c->selection.subbands;
  double importance[DESIGNED];
  double most = 0;
  design->is_trusted = 1;
  for (int d = 0; d < design->subbands; d++) {
    Scales scales;
    prepare_subband(c, e, d, &scales);
    importance[d] = scales.importance;
    most = larger(importance[d], most);
    design->is_trusted &= scales.is_true;
    c->kept.best_snr = larger(scales.best_snr, c->kept.best_snr);
  }
  for (int d = 0; d < design->subbands; d++)
    scale(design->weights[d], design->weights[d], LISTED, larger(importance[d] / most, LEAST_IMPORTANCE));
}

/* Aims user k's beams and then the surface, in turns, from zero phases. Returns the user's weighted rate. */
static double align_to(Controller *c, int k, float *theta) {
  const Design *const design = &c->design;
  float *const through = c->search.through;
  for (int n = 0; n < N; n++) put(theta, n, complex_of(1, 0));
  for (int round = 0;; round++) {
    double rate = 0;
    zero_floats(through, 2 * N);
    for (int f = 0; f < design->subbands; f++) {
      float row[ROW];
      combine(row, design->direct[f][k], design->cascaded[f][k], theta);
      project(through, design->cascaded[f][k], N, row, 1);
      rate += design->weights[f][k] * log1p(energy(row, ROW));
    }
    if (round == ALIGNMENT_ROUNDS) return rate;
    for (int n = 0; n < N; n++) {
      const double length = sqrt(squared(at(through, n)));
      if (length > 0) put(theta, n, scaled(conjugate(at(through, n)), 1 / length));
    }
  }
}

static void align_to_best_user(Controller *c) {
  float *const theta = c->finalists[0].theta; /* not yet in use */
  double best = -1;
  for (int k = 0; k < c->design.users; k++) {
    const double rate = align_to(c, k, theta);
    if (rate > best) {
      best = rate;
      copy_floats(c->design.theta, theta, 2 * N);
    }
  }
}

/* Sets the design's theta. Where the network gives NaN, the surface is aimed at the best user instead. */
static void run_network(Controller *c) {
  Design *const d = &c->design;
#if RISBEAM_ESTIMATES == 1
  const int is_one_tone = d->subbands == 1;
  (is_one_tone ? risbeam_frame : FRAME_ON_A_BAND)(d->direct[0][0], d->cascaded[0][0], d->weights[0], d->theta,
                                                  d->precoder[0], d->sinr[0], c->workspace);
#endif
  const int has_unit_phases = is_under(fabs(energy(d->theta, 2 * N) / N - 1), 1e-4);
  d->is_trusted &= has_unit_phases && is_finite(energy(d->sinr[0], LISTED));
  if (!has_unit_phases) align_to_best_user(c);
}
