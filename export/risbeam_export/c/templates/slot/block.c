/* ---- A block: up to LANES subbands on their way through the slot ---- */
#pragma once

#include "../risbeam.h"
#include "lanes.c"

enum {
  K = RISBEAM_USERS, /* rows of H: one for each antenna of each user */
  MOST_ANTENNAS = K < MAX_USER_ANTENNAS ? K : MAX_USER_ANTENNAS,
  M = RISBEAM_ANTENNAS,
  ROW = 2 * M,                 /* floats in one row */
  MOST_STREAMS = K < M ? K : M /* more would only disturb each other */
};

/* A call's users. Each has a row of H for each of its antennas, and as many columns of W. */
typedef struct {
  int users, rows;
  int first[K + 1]; /* each user's first row, and then `rows` */
  int owner[K];
} Terminals;

HELPER int antennas_of(const Terminals *t, int user) { return t->first[user + 1] - t->first[user]; }
HELPER int is_single(const Terminals *t) { return t->rows == t->users; }

#if CHOOSES_USERS
enum { SET_WORDS = (K + 31) / 32 };

/* A set of users in each lane, with one bit for each user. */
typedef struct {
  Mask words[SET_WORDS];
} Set;

/* A user who may join the served set. */
typedef struct {
  Vector weight;                 /* 0 once it is served */
  Vector root;                   /* of its trial power */
  Vector pivot;                  /* 1 + its SINR beside the served users */
  Vector ground;                 /* 1 / that SINR */
  Phasor receiver[MOST_STREAMS]; /* what its MMSE receiver takes of each member's matched filter */
} Candidate;

typedef struct {
  Mask user; /* -1 for nobody */
  Vector weight, root, mse;
  Phasor gram_row[K];
} Member;

typedef struct {
  Vector set_weight;
  Candidate candidates[K];
  Member members[MOST_STREAMS];
  Set seen[GREEDY_STARTS][MOST_STREAMS]; /* each start's set of each size */
  int sizes[GREEDY_STARTS];              /* the largest of those */
} Greedy;

/* The served users, where they are not all, in rows of their own. */
typedef struct {
  Mask users[MOST_STREAMS];
  Phasor channel[MOST_STREAMS][M], beams[MOST_STREAMS][M];
  Vector weights[MOST_STREAMS], powers[MOST_STREAMS], sinr[MOST_STREAMS];
} Served;
#endif

#if RECEIVER_ROUNDS
/* For each stream, the mixture of unit norm in which it hears its user's eigenmodes. */
typedef struct {
  Phasor modes[K][M];
  Phasor rows[K][MOST_ANTENNAS], velocity[K][MOST_ANTENNAS];
  Phasor best_precoder[M * K];
  Vector best_rates[K];
} Receivers;
#endif

typedef struct {
  Phasor channel[K][M]; /* H, whitened */
  Vector snr[K];        /* the squared norms of its rows */
  Vector weights[K];    /* of each row. They sum to 1, or to 0 on an idle subband */

  Vector sinr[K];  /* of each row */
  Vector rates[K]; /* of each user */
#if RECEIVER_ROUNDS
  Receivers receivers;
#endif

#if CHOOSES_USERS
  Vector alone[K];      /* each user's weighted rate with all the power */
  Vector powers[K];     /* in the virtual uplink, up to a common factor. An unserved user's is 0 */
  Phasor matrix[K][K];  /* the Gram matrix H H'. With several antennas a user, later H W */
  __extension__ union { /* these take turns, and so keep a small block within the first cache */
    Greedy greedy;
    __extension__ struct {
      Phasor beams[K][M];     /* the rows of W', up to a common factor */
      Phasor precoder[M * K]; /* W as [M][users], in sqrt(watt) */
      Phasor factors[K][K];   /* the beams are these times H */
      Phasor received[K][K];  /* H W */
      Served served;
    };
  };
#else
  Phasor precoder[M * K];
  float workspace[SLOT_FLOATS];
#endif

  /* A lane of extreme SNRs is moved for the design. These are each row's way back to its true amplitude and weight. */
  Mask is_moved;
  Vector restoring[K], true_weights[K];
} Block;

/* Multiplies user k's channel by its amplitude gain, and sets its SNR. */
HELPER void whiten(Block *block, int k, float gain) {
  for (int m = 0; m < M; m++) block->channel[k][m] = stretched(block->channel[k][m], ALL(gain));
  block->snr[k] = total_power(block->channel[k], M);
}

/* Scales the weights to sum to 1. Returns what their sum was. */
HELPER Vector share_out(Block *block, int users) {
  Vector total = ALL(0.0f);
  for (int k = 0; k < users; k++) total += block->weights[k];
  const Vector factor = 1.0f / MAX(total, ALL(TINY));
  for (int k = 0; k < users; k++) block->weights[k] *= factor;
  return total;
}

HELPER Vector weighted_rate(const Block *block, const Terminals *t) {
  Vector sum = ALL(0.0f);
  for (int u = 0; u < t->users; u++) sum += block->weights[t->first[u]] * block->rates[u];
  return sum;
}
