/* ---- A frame's band as the race sees it: the gains that whiten it, and combs of subbands that stand for all ---- */
#pragma once

#include "estimate.c"
#include "memory.c"
#include "whitening.c"

/* Fills the gains and the weights at a place, and returns its subband's importance. `snrs` has one for each user. */
static double scale_place(Controller *c, const Estimate *e, int place, double *snrs) {
  const Terminals *const t = &c->terminals;
  Combs *const combs = &c->combs;
  const long f = combs->scheduled[place];
  double energies[K], weights[K];
  for (int u = 0; u < t->users; u++) {
    energies[u] = sum_of(c->energy[f] + t->first[u], antennas_of(t, u));
    weights[u] = weight_at(e->weights, f * t->users + u);
  }
  Scales scales;
  find_scales(&scales, t->users, c->powers.gains, energies, weights);
  c->kept.best_snr = larger(scales.best_snr, c->kept.best_snr);
  for (int u = 0; u < t->users; u++) {
    combs->gains[place][u] = energies[u] > 0 ? scales.gains[u] : 0;
    combs->weights[place][u] = scales.shares[u];
    snrs[u] = scales.gains[u] * scales.gains[u] * energies[u];
  }
  return scales.importance;
}

/* Each user draws about as many picks, so that one with few subbands is not overlooked. */
static void find_chances(Combs *combs, int users) {
  double totals[K] = {0};
  for (int place = 0; place < combs->places; place++)
    for (int u = 0; u < users; u++) totals[u] += combs->stakes[place][u];
  double most = 0;
  for (int u = 0; u < users; u++) most = larger(totals[u], most);

  double reached = 0;
  for (int place = 0; place < combs->places; place++) {
    combs->chances[place] = 0;
    for (int u = 0; u < users; u++) combs->chances[place] += combs->stakes[place][u] / (totals[u] + LEAST_STAKE * most);
    reached += combs->chances[place];
    combs->ends[place] = reached;
  }
}

/* For an estimate that has been measured. */
static void prepare_combs(Controller *c, const Estimate *e) {
  const int users = c->terminals.users;
  Combs *const combs = &c->combs;
  combs->places = 0;
  for (int f = 0; f < e->subbands; f++) {
    if (e->weights && energy(e->weights + (long)f * users, users) == 0) continue;
    combs->scheduled[combs->places] = f;
    combs->places++;
  }

  double most = 0;
  for (int place = 0; place < combs->places; place++) {
    combs->importance[place] = scale_place(c, e, place, combs->snrs[place]);
    most = larger(combs->importance[place], most);
  }
  double promise[K] = {0};
  for (int place = 0; place < combs->places; place++)
    for (int u = 0; u < users; u++) {
      const double snr = combs->snrs[place][u];
      const double weight = combs->weights[place][u] * larger(combs->importance[place] / most, LEAST_IMPORTANCE);
      combs->weights[place][u] = weight;
      combs->stakes[place][u] = weight * (snr / (1 + snr) + 1e-30);
      promise[u] += weight * log1p(snr);
    }
  for (int u = 0; u < users; u++) combs->promising_users[rank_of(promise, users, u)] = u;
  find_chances(combs, users);
}

/* One subband of a comb. Under its weights times `factor`, the comb's rate stands for the band's. */
typedef struct {
  int place;
  double factor;
} Tooth;

/* Tooth i of a comb of so many, which are no more than the places. Each turn shifts the comb. */
static Tooth tooth_of(const Combs *combs, int count, int turn, int i) {
  Tooth tooth = {i, 1};
  if (count == combs->places) return tooth;
  const double spacing = combs->ends[combs->places - 1] / count;
  const double position = (i + fmod((turn + 1) * GOLDEN, 1)) * spacing;
  tooth.place = 0;
  for (int last = combs->places - 1; tooth.place < last;) { /* bisects for the first end that reaches the position */
    const int middle = (tooth.place + last) / 2;
    if (combs->ends[middle] < position)
      tooth.place = middle + 1;
    else
      last = middle;
  }
  tooth.factor = spacing / combs->chances[tooth.place];
  return tooth;
}

/* Whether the paths through the surface on two subbands, half the band apart, have little in common. */
static int has_unlike_subbands(Controller *c, const Estimate *e) {
  const Combs *const combs = &c->combs;
  if (combs->places == 1) return 0;
  float *const first = c->other_paths;
  double shared = 0;
  double whole = 0;
  for (int k = 0; k < e->rows; k++) {
    copy_floats(first, paths_of(c, e, combs->scheduled[tooth_of(combs, 2, 0, 0).place], k), PATHS);
    const float *const second = paths_of(c, e, combs->scheduled[tooth_of(combs, 2, 0, 1).place], k);
    Complex sum = {0, 0};
    for (int i = 0; i < N * M; i++) sum = plus(sum, times(at(first, i), conjugate(at(second, i))));
    shared += sqrt(squared(sum));
    whole += sqrt(energy(first, PATHS) * energy(second, PATHS));
  }
  return shared < LEAST_LIKENESS * whole;
}

HELPER int typical_subband(const Combs *combs) { return combs->scheduled[tooth_of(combs, 1, 0, 0).place]; }
