/* ---- How a set of users is scored without designing its W ----
 *
 * In the virtual uplink, each member gets a trial power: its weight over the set weight. A member's SINR under those
 * powers says how much gain the others leave it, and the set's score is its rate after water-filling. */
#pragma once

#include "lanes.c"
#include "picks.c"

/* Sums over a set's members. */
typedef struct {
  Vector weight;
  Vector ground;  /* of weight / SINR */
  Vector logs;    /* of weight * log2(1 / SINR) */
  Vector highest; /* the largest 1 / SINR */
} Tally;

HELPER Tally empty_tally(void) {
  const Tally tally = {ALL(TINY), ALL(0.0f), ALL(0.0f), ALL(0.0f)};
  return tally;
}

/* 1 / SINR, from an MSE of error / whole. */
HELPER Vector inverse_sinr(Vector error, Vector whole) { return error / MAX(whole - error, ALL((float)LEAST_SINR)); }

/* `ground` is the member's 1 / SINR. */
HELPER void count_member(Tally *tally, Vector weight, Vector ground) {
  tally->weight += weight;
  tally->ground += weight * ground;
  tally->logs += weight * quick_log2(ground);
  tally->highest = MAX(tally->highest, ground);
}

/* The level at which the members' powers, weight (level - 1 / SINR) / set_weight, sum to 1. */
HELPER Vector water_level(const Tally *tally, Vector set_weight) {
  return (set_weight + tally->ground) / tally->weight;
}

/* In bit/s/Hz. It is -1 where water-filling leaves a member without power: a smaller set is as good. */
HELPER Vector score_of(const Tally *tally, Vector level) {
  return PICK(tally->highest <= level, tally->weight * quick_log2(level) - tally->logs, ALL(-1.0f));
}

HELPER Vector water_filled(Vector weight, Vector ground, Vector level) {
  return weight * MAX(level - ground, ALL(0.0f));
}

/* A user in each lane, with the score that it brings. */
typedef struct {
  Mask user;
  Vector score;
} Choice;

HELPER void keep_better(Choice *best, int user, Vector score) {
  const Mask is_better = score > best->score;
  best->user = pick_user(is_better, in_every_lane(user), best->user);
  best->score = PICK(is_better, score, best->score);
}

/* The user with the highest of these rates, or nobody if all are 0. */
static Choice best_user(const Vector *rates, int users) {
  Choice best = {NOBODY, ALL(0.0f)};
  for (int k = 0; k < users; k++) keep_better(&best, k, rates[k]);
  return best;
}
