/* ---- Lanes that pick different users. A row moves once for each user whom some lane has picked ---- */
#pragma once

#include "lanes.c"

typedef struct {
  int count, users[LANES];
  Mask lanes[LANES]; /* those that picked each of the users */
} Picks;

#define NOBODY in_every_lane(-1)

/* Each lane's user from `a` where the mask is set, and from `b` elsewhere. */
HELPER Mask pick_user(Mask mask, Mask a, Mask b) { return (mask & a) | (~mask & b); }

/* From each lane's user, which is negative for nobody. */
HELPER void find_picks(Picks *picks, Mask users) {
  int count = 0;
  for (unsigned left = lane_bits(users >= 0); left; count++) {
    const int user = users[__builtin_ctz(left)];
    const Mask lanes = users == user;
    picks->users[count] = user;
    picks->lanes[count] = lanes;
    left &= ~lane_bits(lanes);
  }
  picks->count = count;
}

/* `count` vectors of each lane's row, from a table with `step` vectors for each user. Nobody's row is zero. */
HELPER void gather_some(Vector *row, const Vector *table, long step, int count, const Picks *picks) {
  Mask bits[4] = {in_every_lane(0), in_every_lane(0), in_every_lane(0), in_every_lane(0)};
  for (int i = 0; i < picks->count; i++) {
    const Vector *const picked = table + picks->users[i] * step;
    UNROLL for (int j = 0; j < 4; j++) if (j < count) bits[j] |= picks->lanes[i] & (Mask)picked[j];
  }
  UNROLL for (int j = 0; j < 4; j++) if (j < count) row[j] = (Vector)bits[j];
}

/* Likewise, for more than the four that stay in registers. */
HELPER void gather(Vector *row, const Vector *table, long step, int count, const Picks *picks) {
  int j = 0;
  for (; j + 4 <= count; j += 4) gather_some(row + j, table + j, step, 4, picks);
  for (; j < count; j++) gather_some(row + j, table + j, step, 1, picks);
}

/* The other way: each lane's entry goes to its user's place, which holds zero so far. */
HELPER void scatter(Vector *table, long step, const Vector *row, int count, const Picks *picks) {
  for (int i = 0; i < picks->count; i++)
    for (int j = 0; j < count; j++) table[picks->users[i] * step + j] += only(picks->lanes[i], row[j]);
}
