/* ---- The served set of many users: they join one at a time, for as long as that raises the score ----
 *
 * One sweep of the Gram matrix serves one more user. What each other user's joining would then do to the members' MSEs
 * follows with no inverse. Each start begins with another of the users who have the highest rates alone. */
#pragma once

#include "block.c"
#include "picks.c"
#include "trial.c"

enum { CANDIDATE_VECTORS = sizeof(Candidate) / sizeof(Vector) };

/* All sets are tried at the weight that the served one is likely to have, so that they share their sweeps. */
static void set_trial_powers(Block *block, int users, int streams) {
  Greedy *const g = &block->greedy;
  Vector root_sum = ALL(0.0f);
  for (int k = 0; k < users; k++) {
    g->candidates[k].root = SQRT(block->weights[k]);
    root_sum += g->candidates[k].root;
  }
  const Vector effective_users = root_sum * root_sum + TINY; /* one who has next to no weight hardly counts */
  g->set_weight = (float)SERVED_SHARE * MIN((float)streams / effective_users, ALL(1.0f));
  const Vector factor = 1.0f / SQRT(g->set_weight);
  for (int k = 0; k < users; k++) g->candidates[k].root *= factor;
}

HELPER void set_pivot(Candidate *candidate, Vector pivot) {
  candidate->pivot = MAX(pivot, ALL(1.0f));
  candidate->ground = inverse_sinr(ALL(1.0f), candidate->pivot);
}

/* Makes each lane's user the member after `size` others. Fills `joined` with that candidate.
 * Returns 1 / its pivot, or 0 for nobody. */
static Vector join(Block *block, int users, int size, Mask user, Candidate *joined) {
  Greedy *const g = &block->greedy;
  Member *const member = &g->members[size];
  Picks picks;
  find_picks(&picks, user);
  const int in_use = CANDIDATE_VECTORS - 2 * (MOST_STREAMS - size);
  gather((Vector *)joined, (const Vector *)g->candidates, CANDIDATE_VECTORS, in_use, &picks);
  gather((Vector *)member->gram_row, (const Vector *)block->matrix, 2 * K, 2 * users, &picks);
  for (int i = 0; i < picks.count; i++) {
    Candidate *const candidate = &g->candidates[picks.users[i]];
    candidate->weight = only(~picks.lanes[i], candidate->weight);
  }

  const Vector reciprocal = only(user >= 0, 1.0f / MAX(joined->pivot, ALL(1.0f)));
  member->user = user;
  member->weight = joined->weight;
  member->root = joined->root;
  member->mse = reciprocal;
  for (int j = 0; j < size; j++) g->members[j].mse += power_of(joined->receiver[j]) * reciprocal;
  return reciprocal;
}

/* Sweeps the latest of `size` members, with this receiver and 1 / pivot, out of these candidates. */
static void sweep(Greedy *g, const int *open, int count, int size, const Phasor *receiver, Vector reciprocal) {
  Phasor listener[MOST_STREAMS]; /* that receiver, for a Gram matrix without the trial powers */
  for (int j = 0; j < size - 1; j++) listener[j] = stretched(receiver[j], g->members[j].root);
  const Member *const latest = &g->members[size - 1];
  for (int i = 0; i < count; i++) {
    const int k = open[i];
    Candidate *const candidate = &g->candidates[k];
    Phasor heard = stretched(latest->gram_row[k], latest->root);
    for (int j = 0; j < size - 1; j++) heard = plus_correlation(heard, g->members[j].gram_row[k], listener[j]);
    heard = stretched(heard, candidate->root);
    set_pivot(candidate, candidate->pivot - power_of(heard) * reciprocal);
    const Phasor cancelled = stretched(heard, -reciprocal);
    for (int j = 0; j < size - 1; j++)
      candidate->receiver[j] = plus_product(candidate->receiver[j], receiver[j], cancelled);
    candidate->receiver[size - 1] = cancelled;
  }
}

/* The score if this candidate joined the `size` members. It adds |receiver[j]|^2 / pivot to member j's MSE. */
HELPER Vector score_with(const Greedy *g, const Candidate *candidate, int size) {
  const Vector pivot = candidate->pivot;
  Tally tally = empty_tally();
  count_member(&tally, candidate->weight, candidate->ground);
  for (int j = 0; j < size; j++) {
    const Vector error = g->members[j].mse * pivot + power_of(candidate->receiver[j]);
    count_member(&tally, g->members[j].weight, inverse_sinr(error, pivot));
  }
  return score_of(&tally, water_level(&tally, g->set_weight));
}

/* Lists the candidates who may join in one of these lanes. Returns how many. */
static int list_open(const Greedy *g, int users, Mask lanes, int *open) {
  int count = 0;
  for (int k = 0; k < users; k++) {
    open[count] = k; /* the next one takes its place, unless it counts */
    if (any(lanes & (g->candidates[k].weight > 0.0f))) count++;
  }
  return count;
}

/* The candidate who raises the last choice's score most, in the lanes that still grow. */
static Choice best_candidate(const Greedy *g, const int *open, int count, int size, Choice last) {
  Choice best = {NOBODY, last.score};
  for (int i = 0; i < count; i++) {
    const Candidate *const candidate = &g->candidates[open[i]];
    const Mask may_join = (last.user >= 0) & (candidate->weight > 0.0f);
    keep_better(&best, open[i], only(may_join, score_with(g, candidate, size)));
  }
  return best;
}

HELPER void add_to_set(Set *set, Mask user) {
  const Mask bit = (Mask)((Unsigned)in_every_lane(1) << (Unsigned)(user & 31));
  for (int word = 0; word < SET_WORDS; word++) set->words[word] |= bit & (user >> 5 == word);
}

/* The lanes in which an earlier start had this set of `size` + 1 users. They would only grow the same way again. */
HELPER Mask was_seen(const Greedy *g, int start, int size, const Set *set) {
  Mask seen = in_every_lane(0);
  for (int earlier = 0; earlier < start; earlier++) {
    if (g->sizes[earlier] <= size) continue;
    Mask is_same = ~in_every_lane(0);
    for (int word = 0; word < SET_WORDS; word++) is_same &= g->seen[earlier][size].words[word] == set->words[word];
    seen |= is_same;
  }
  return seen;
}

/* Grows a start's set from its first user, and returns its score. */
static Vector grow(Block *block, int users, int streams, int start, Choice choice) {
  Greedy *const g = &block->greedy;
  for (int k = 0; k < users; k++) {
    Candidate *const candidate = &g->candidates[k];
    candidate->weight = block->weights[k];
    candidate->pivot = 1.0f + (float)LOADING * candidate->root * candidate->root * block->snr[k];
  }
  Set set;
  for (int word = 0; word < SET_WORDS; word++) set.words[word] = in_every_lane(0);

  int size = 0;
  while (1) {
    add_to_set(&set, choice.user);
    g->seen[start][size] = set;
    const Mask is_repeated = (choice.user >= 0) & was_seen(g, start, size, &set);
    choice.user = pick_user(is_repeated, NOBODY, choice.user);
    choice.score = only(~is_repeated, choice.score);
    if (!any(choice.user >= 0)) break;

    Candidate joined;
    const Vector reciprocal = join(block, users, size, choice.user, &joined);
    size++;
    if (size == streams) break;

    int open[K];
    const int count = list_open(g, users, choice.user >= 0, open);
    sweep(g, open, count, size, joined.receiver, reciprocal);
    choice = best_candidate(g, open, count, size, choice);
  }
  g->sizes[start] = size;
  return choice.score;
}

/* In these lanes, the members' powers after water-filling replace the block's. */
static void take_powers(Block *block, int users, int size, Mask lanes) {
  const Greedy *const g = &block->greedy;
  Tally tally = empty_tally();
  Vector grounds[MOST_STREAMS];
  for (int j = 0; j < size; j++) {
    grounds[j] = inverse_sinr(g->members[j].mse, ALL(1.0f));
    count_member(&tally, g->members[j].weight, grounds[j]);
  }
  const Vector level = water_level(&tally, g->set_weight);
  for (int k = 0; k < users; k++) block->powers[k] = only(~lanes, block->powers[k]);
  for (int j = 0; j < size; j++) {
    const Member *const member = &g->members[j];
    const Vector power = only(lanes, water_filled(member->weight, grounds[j], level));
    for (int k = 0; k < users; k++) block->powers[k] += only(member->user == k, power);
  }
}

static void choose_greedily(Block *block, int users, int streams) {
  set_trial_powers(block, users, streams);
  Vector untried[K];
  for (int k = 0; k < users; k++) {
    untried[k] = block->alone[k];
    block->powers[k] = ALL(0.0f);
  }
  Vector best = ALL(0.0f);
  for (int start = 0; start < GREEDY_STARTS; start++) {
    const Choice first = best_user(untried, users);
    for (int k = 0; k < users; k++) untried[k] = only(first.user != k, untried[k]);
    const Vector score = grow(block, users, streams, start, first);
    const Mask is_better = score > best;
    if (any(is_better)) take_powers(block, users, block->greedy.sizes[start], is_better);
    best = MAX(score, best);
  }
}
