/* ---- The few users and subbands that stand for a whole cell in the network ---- */
#pragma once

#include "estimate.c"
#include "memory.c"

HELPER double row_weight(const Controller *c, const Estimate *e, long f, int k) {
  return weight_at(e->weights, f * c->terminals.users + c->terminals.owner[k]);
}

/* Lists the users with the highest weighted rates alone, in rising order. */
static void shortlist(Controller *c, const Estimate *e) {
  Selection *const s = &c->selection;
  double promise[K] = {0};
  for (long f = 0; e->rows > LISTED && f < e->subbands; f++)
    for (int k = 0; k < e->rows; k++) {
      const double rate = log1p(row_gain(c, k) * c->energy[f][k]) + 1e-200; /* any weight comes before none */
      promise[k] += row_weight(c, e, f, k) * rate;
    }
  s->users = 0;
  for (int k = 0; k < e->rows; k++) {
    int ahead = 0;
    for (int other = 0; other < e->rows; other++)
      ahead += promise[other] > promise[k] || (promise[other] == promise[k] && other < k);
    if (ahead >= LISTED) continue;
    s->user[s->users] = k;
    s->users++;
  }
}

/* Of the i-th user on the shortlist. */
HELPER double listed_weight(const Controller *c, const Estimate *e, long f, int i) {
  return row_weight(c, e, f, c->selection.user[i]);
}

/* The listed user with the highest weight on a subband, or -1 if it has none. */
static int leader(const Controller *c, const Estimate *e, int f) {
  const Selection *const s = &c->selection;
  int best = -1;
  double most = 0;
  for (int i = 0; i < s->users; i++)
    if (listed_weight(c, e, f, i) > most) {
      best = i;
      most = listed_weight(c, e, f, i);
    }
  return best;
}

/* Where few subbands are scheduled, all are taken, some of them again, and the rate is exact. Returns whether so. */
static int take_all(Controller *c, const Estimate *e) {
  Selection *const s = &c->selection;
  int scheduled = 0;
  for (int f = 0; f < e->subbands; f++) {
    if (leader(c, e, f) < 0) continue;
    if (scheduled == s->subbands) return 0;
    s->subband[scheduled] = f;
    scheduled++;
  }
  for (int d = 0; d < s->subbands; d++) {
    const int first = d % scheduled;
    const int repeats = (s->subbands - 1 - first) / scheduled + 1;
    s->subband[d] = s->subband[first];
    for (int i = 0; i < s->users; i++) s->weights[d][i] = listed_weight(c, e, s->subband[d], i) / repeats;
  }
  return 1;
}

/* What each user on each subband stands to gain from theta. In a deep fade, that is next to nothing. */
static void find_stakes(Controller *c, const Estimate *e, double *totals) {
  Selection *const s = &c->selection;
  double most = 1e-200;
  for (int f = 0; f < e->subbands; f++)
    for (int i = 0; i < s->users; i++) {
      const double snr = row_gain(c, s->user[i]) * c->energy[f][s->user[i]];
      s->stakes[f][i] = snr / (1 + snr);
      most = larger(s->stakes[f][i], most);
    }
  for (int f = 0; f < e->subbands; f++)
    for (int i = 0; i < s->users; i++) {
      s->stakes[f][i] = listed_weight(c, e, f, i) * (s->stakes[f][i] / most + 1e-30);
      totals[i] += s->stakes[f][i];
    }
}

/* Picks `count` subbands at even steps of their stakes. Those of one user lie together, so each gets its share. */
static void pick_evenly(Controller *c, const Estimate *e, double total, int count) {
  Selection *const s = &c->selection;
  double reached = 0;
  int picked = 0;
  for (int i = 0; i < s->users; i++)
    for (int f = 0; f < e->subbands; f++) {
      if (leader(c, e, f) != i) continue;
      reached += sum_of(s->stakes[f], s->users);
      for (; picked < count && (picked + 0.5) / count * total <= reached; picked++) s->subband[picked] = f;
    }
}

/* Fills each user's share of the picks. Returns the user with the most at stake who has none, or -1. */
static int overlooked_user(const Selection *s, const double *totals, double *seen) {
  int overlooked = -1;
  double most = 0;
  for (int i = 0; i < s->users; i++) {
    seen[i] = 0;
    for (int d = 0; d < s->subbands; d++) {
      const double *const stakes = s->stakes[s->subband[d]];
      seen[i] += stakes[i] / sum_of(stakes, s->users);
    }
    if (seen[i] == 0 && totals[i] > most) {
      overlooked = i;
      most = totals[i];
    }
  }
  return overlooked;
}

static int best_subband(const Selection *s, int subbands, int i) {
  int best = 0;
  for (int f = 1; f < subbands; f++)
    if (s->stakes[f][i] > s->stakes[best][i]) best = f;
  return best;
}

static void pick_subbands(Controller *c, const Estimate *e) {
  Selection *const s = &c->selection;
  double totals[LISTED] = {0};
  find_stakes(c, e, totals);

  double seen[LISTED];
  for (int even = s->subbands;; even--) { /* a user whom the even steps overlook gets a subband of its own */
    pick_evenly(c, e, sum_of(totals, s->users), even);
    const int overlooked = overlooked_user(s, totals, seen);
    if (overlooked < 0 || even == 0) break;
    s->subband[even - 1] = best_subband(s, e->subbands, overlooked);
  }

  /* Each pick counts alike, and then each user's stake is scaled to what it has in the whole band. */
  for (int d = 0; d < s->subbands; d++) {
    const double importance = sum_of(s->stakes[s->subband[d]], s->users);
    for (int i = 0; i < s->users; i++) {
      const double weight = listed_weight(c, e, s->subband[d], i) / importance;
      s->weights[d][i] = seen[i] > 0 ? weight * totals[i] / seen[i] : 0;
    }
  }
}

/* Fills the selection, for an estimate that has been measured. */
static void select_for_design(Controller *c, const Estimate *e) {
  shortlist(c, e);
  c->selection.subbands = e->subbands > 1 ? DESIGNED : 1;
  if (!take_all(c, e)) pick_subbands(c, e);
}
