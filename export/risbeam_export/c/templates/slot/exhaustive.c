/* ---- The served set of a few users: all sets are scored. A set has one bit for each user ----
 *
 * The loops unroll, so that the compiler keeps only the arithmetic of each set's own members. */
#pragma once

#include "block.c"
#include "trial.c"

enum { FEW = K < EXHAUSTIVE_USERS ? K : EXHAUSTIVE_USERS };

#define EACH_MEMBER(k, set) UNROLL for (int k = 0; k < FEW; k++) if ((set) >> k & 1)

/* The members' 1 / SINR under the trial powers. `gram` is that of the rows times the roots of their weights. */
HELPER void find_grounds(Vector *grounds, Phasor (*gram)[FEW], int set, Vector set_weight) {
  Phasor a[FEW][FEW];
  EACH_MEMBER(i, set) {
    EACH_MEMBER(j, set) a[i][j] = gram[i][j];
    a[i][i].re += set_weight;
  }
  EACH_MEMBER(p, set) { /* sweeping every pivot leaves minus the inverse */
    const int others = set & ~(1 << p);
    const Vector reciprocal = 1.0f / a[p][p].re;
    EACH_MEMBER(i, others) {
      const Phasor factor = stretched(a[i][p], -reciprocal);
      EACH_MEMBER(j, others >> i << i) {
        a[i][j] = plus_product(a[i][j], factor, a[p][j]);
        a[j][i] = conjugated(a[i][j]);
      }
    }
    EACH_MEMBER(i, others) {
      a[i][p] = stretched(a[i][p], reciprocal);
      a[p][i] = conjugated(a[i][p]);
    }
    a[p][p].re = -reciprocal;
  }
  EACH_MEMBER(k, set) grounds[k] = inverse_sinr(-set_weight * a[k][k].re, ALL(1.0f));
}

/* Where this set beats the best score so far, its powers replace the block's. Returns the new best. */
HELPER Vector try_set(Block *block, Phasor (*gram)[FEW], int set, Vector best) {
  Vector set_weight = ALL((float)LEAST_SET_WEIGHT);
  EACH_MEMBER(k, set) set_weight += block->weights[k];
  Vector grounds[FEW];
  find_grounds(grounds, gram, set, set_weight);
  Tally tally = empty_tally();
  EACH_MEMBER(k, set) count_member(&tally, block->weights[k], grounds[k]);

  const Vector level = water_level(&tally, set_weight);
  const Vector score = score_of(&tally, level);
  const Mask is_better = score > best;
  UNROLL for (int k = 0; k < FEW; k++) {
    const Vector power = set >> k & 1 ? water_filled(block->weights[k], grounds[k], level) : ALL(0.0f);
    block->powers[k] = PICK(is_better, power, block->powers[k]);
  }
  return PICK(is_better, score, best);
}

static void choose_among_all_sets(Block *block, int users, int streams) {
  Vector roots[FEW];
  Phasor gram[FEW][FEW];
  UNROLL for (int k = 0; k < FEW; k++) { roots[k] = k < users ? SQRT(block->weights[k]) : ALL(0.0f); }
  UNROLL for (int i = 0; i < FEW; i++) {
    UNROLL for (int j = 0; j < FEW; j++) gram[i][j] = stretched(block->matrix[i][j], roots[i] * roots[j]);
    gram[i][i].re *= (float)LOADING;
  }
  /* The sets of one user are scored already. */
  const Choice alone = best_user(block->alone, users);
  UNROLL for (int k = 0; k < FEW; k++) block->powers[k] = only(alone.user == k, ALL(1.0f));
  Vector best = alone.score;
  UNROLL for (int set = 1; set < 1 << FEW; set++) {
    const int size = __builtin_popcount((unsigned)set);
    if (size > 1 && size <= streams && set < 1 << users) best = try_set(block, gram, set, best);
  }
}
