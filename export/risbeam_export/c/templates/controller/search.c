/* ---- The search over a table's states: the best few starts change elements in rounds ---- */
#pragma once

#include "starts.c"
#include "table.c"
#include "uplink.c"

typedef struct {
  int rotations, starts, rounds;
} Effort;

static void walk_to(Controller *c, const uint16_t *states) {
  for (int n = 0; n < c->kept.phases; n++) put(c->search.reflections, n, c->kept.table.offsets[states[n]]);
  combine_design(&c->design, c->search.reflections, c->search.walker.channel);
}

HELPER void copy_zeta(double *to, const double *from) { memcpy(to, from, sizeof *to * LISTED); }

/* A change of element n by d raises the rate by about 2 Re(d through[n]) + |d|^2 curvature[n]. */
static void find_promise_terms(Controller *c) {
  const Design *const design = &c->design;
  Search *const s = &c->search;
  zero_floats(s->through, 2 * N);
  zero_floats(s->curvature, N);
  for (int k = 0; k < LISTED; k++) {
    float row[ROW] = {0};
    for (int j = 0; j < LISTED; j++) add_row(row, s->walker.slope[k][j], s->walker.channel[j]);
    project(s->through, design->cascaded[k], c->kept.phases, row, 1);
    for (int n = 0; n < N; n++) s->curvature[n] += (float)s->walker.slope[k][k].re * s->energy[k][n];
  }
}

/* Each element's most promising change, and its promise. */
static void rank_changes(Controller *c, int round) {
  const Table *const table = &c->kept.table;
  Search *const s = &c->search;
  find_promise_terms(c);
  for (int n = 0; n < c->kept.phases; n++) {
    uint16_t others[FEW_STATES];
    const int count = neighbours(table, s->walking[n], others);
    double best = -FLT_MAX / 2;
    s->choices[n] = s->walking[n];
    for (int i = 0; i < count; i++) {
      const Complex step = minus(table->offsets[others[i]], table->offsets[s->walking[n]]);
      const double promise = 2 * times(step, at(s->through, n)).re + squared(step) * s->curvature[n];
      if (promise > best) {
        best = promise;
        s->choices[n] = others[i];
      }
    }
    s->promise[n] = s->rests_until[n] > round ? -FLT_MAX : (float)best;
  }
}

/* The elements with the highest promise, best first. */
static void most_promising(Controller *c, int *elements, int count) {
  float *const promise = c->search.promise;
  for (int i = 0; i < count; i++) {
    int most = 0;
    for (int n = 1; n < c->kept.phases; n++)
      if (promise[n] > promise[most]) most = n;
    elements[i] = most;
    promise[most] = -INFINITY;
  }
}

/* Some elements that change together. */
typedef struct {
  const int *elements;
  int count;
} Move;

static void apply_move(Controller *c, Move move, float (*channel)[ROW]) {
  const Complex *const offsets = c->kept.table.offsets;
  for (int i = 0; i < move.count; i++) {
    const int n = move.elements[i];
    const Complex step = minus(offsets[c->search.choices[n]], offsets[c->search.walking[n]]);
    for (int k = 0; k < LISTED; k++) add_row(channel[k], step, c->design.cascaded[k] + n * ROW);
  }
}

/* Tries the most promising changes singly and in runs, and makes the best move, even downhill. Returns its rate. */
static double make_move(Controller *c, int round) {
  static const int runs[] = {RUNS};
  Search *const s = &c->search;
  const int singles = least_of(c->kept.phases, SINGLES);
  const int moves = singles + (int)(sizeof runs / sizeof *runs);
  int elements[SINGLES];
  most_promising(c, elements, singles);

  Move best = {elements, 0};
  double best_rate = -INFINITY;
  for (int i = 0; i < moves; i++) {
    const Move move = {i < singles ? elements + i : elements, i < singles ? 1 : runs[i - singles]};
    if (move.count > singles) break;
    memcpy(s->tried, s->walker.channel, sizeof s->tried);
    apply_move(c, move, s->tried);
    const double rate = uplink_rate(&c->design, s->tried, s->walker.zeta);
    if (rate > best_rate) {
      best = move;
      best_rate = rate;
    }
  }
  apply_move(c, best, s->walker.channel);
  for (int i = 0; i < best.count; i++) {
    const int n = best.elements[i];
    s->walking[n] = s->choices[n];
    s->rests_until[n] = round + 1 + REST;
  }
  return best_rate;
}

/* Walks from a start. States with a higher rate than `best` become the search's best. Returns the new best rate. */
static double climb(Controller *c, int start, int rounds, double best) {
  Search *const s = &c->search;
  memcpy(s->walking, s->states[start], sizeof s->walking);
  memset(s->rests_until, 0, sizeof s->rests_until);
  copy_zeta(s->walker.zeta, s->zeta[start]);
  walk_to(c, s->walking);
  double rate = s->rates[start];
  for (int round = 0;; round++) {
    if (rate > best) {
      best = rate;
      memcpy(s->best, s->walking, sizeof s->best);
    }
    if (round == rounds) return best;
    improve_powers(&c->design, &s->walker);
    rank_changes(c, round);
    rate = make_move(c, round);
  }
}

/* Improves each start's zeta by one step, and sets its rate. */
static void rate_starts(Controller *c, int count) {
  Search *const s = &c->search;
  for (int start = 0; start < count; start++) {
    walk_to(c, s->states[start]);
    copy_zeta(s->walker.zeta, s->zeta[start]);
    improve_powers(&c->design, &s->walker);
    copy_zeta(s->zeta[start], s->walker.zeta);
    s->rates[start] = larger(uplink_rate(&c->design, s->walker.channel, s->walker.zeta), 0);
  }
}

/* The best start whose rate is below `ceiling`, or -1. */
static int best_start(const Search *s, int count, double ceiling) {
  int best = -1;
  for (int start = 0; start < count; start++)
    if (s->rates[start] < ceiling && (best < 0 || s->rates[start] > s->rates[best])) best = start;
  return best;
}

/* Sets the search's best states. */
static void search_states(Controller *c) {
  static const Effort small = {SMALL_EFFORT};
  static const Effort large = {LARGE_EFFORT};
  const Effort effort = c->kept.phases > SMALL_SURFACE ? large : small;
  Search *const s = &c->search;
  const int count = make_starts(c, effort.rotations);
  rate_starts(c, count);
  for (int k = 0; k < LISTED; k++)
    for (int n = 0; n < c->kept.phases; n++) s->energy[k][n] = (float)energy(c->design.cascaded[k] + n * ROW, ROW);

  double best = -1;
  double ceiling = INFINITY;
  for (int walk = 0; walk < effort.starts; walk++) {
    const int start = best_start(s, count, ceiling);
    if (start < 0) break;
    ceiling = (1 - 1e-6) * s->rates[start]; /* starts of equal rate are most likely the same */
    best = climb(c, start, effort.rounds, best);
  }
}
