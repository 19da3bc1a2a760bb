/* ---- The controller's memory ---- */
#pragma once

#include "../slot/block.c"
#include "arithmetic.c"

enum {
  LISTED = RISBEAM_DESIGNED_USERS,  /* on the shortlist that the network takes */
  FINALISTS = FEW_STATES + 3,       /* the search's and the ascent's, the uniform settings and the held one */
  CHUNKS = (N + LANES - 1) / LANES, /* vectors that hold a number for each element */
  STARTS = MOST_ROTATIONS + LISTED + FEW_STATES,
  BAND = RISBEAM_SUBBANDS > FINALISTS ? RISBEAM_SUBBANDS : FINALISTS /* one subband's finalists make a band too */
};

/* A surface's states. Rounding picks among the corners of their convex hull. */
typedef struct {
  int count, corners; /* count is 0 for continuous phases */
  Complex centre;     /* a phase, once rounded, is centre + radius * phase on average */
  double radius;
  double gain; /* what the network's design allows for: the radius, or 1 if it trained through this table */
  float levels[RISBEAM_MAX_LEVELS][2];
  Complex offsets[RISBEAM_MAX_LEVELS]; /* (level - centre) / gain */
  float borders[RISBEAM_MAX_LEVELS];   /* rising angles, at which winners[i] gives way to winners[i + 1] */
  uint16_t winners[RISBEAM_MAX_LEVELS + 1];
} Table;

typedef struct {
  float theta[2 * N];
  uint16_t states[N];
} Setting;

typedef struct {
  double gains[K]; /* the root of each user's power over its noise */
  double root_watts;
} Powers;

/* What lasts from call to call. The Python back end reads the first two fields. */
typedef struct {
  double wsr, best_snr; /* of the last update */
  uint32_t ready;
  Powers powers;
  double hold;
  int max_streams, per_antenna;
  int user_antennas[K];   /* of each user, and 0 after the last */
  int phases, is_grouped; /* the number of groups, or N */
  uint16_t group_of[N];
  Table table;
  int last_rows, last_subbands;
  Setting last;
} Kept;

/* The band as the race sees it. A place counts the subbands that are not idle. */
typedef struct {
  int places;
  int scheduled[RISBEAM_SUBBANDS];                                 /* each place's subband */
  int promising_users[K];                                          /* the best alone first */
  double gains[RISBEAM_SUBBANDS][K], weights[RISBEAM_SUBBANDS][K]; /* of each user, to design with */
  double snrs[RISBEAM_SUBBANDS][K], importance[RISBEAM_SUBBANDS];
  double stakes[RISBEAM_SUBBANDS][K];                       /* what a user stands to gain from theta there */
  double chances[RISBEAM_SUBBANDS], ends[RISBEAM_SUBBANDS]; /* of being picked, and their running sum */
} Combs;

/* One subband's whitened channel, padded to LISTED rows, and what the network makes of it. Each row is a user to it. */
typedef struct {
  float cascaded[LISTED][PATHS], direct[LISTED][ROW], weights[LISTED];
  float theta[2 * N], precoder[M * LISTED * 2], sinr[LISTED];
  int users;
  int is_trusted; /* whether the network saw the true SNRs, at which its SINRs are right, and gave numbers */
} Design;

/* A design on the way, with what the virtual uplink says of it. */
typedef struct {
  float channel[LISTED][ROW];
  double zeta[LISTED];
  Complex slope[LISTED][LISTED];
} Walker;

/* As a direction sweeps round the circle, the place where an element's best state moves on from a corner of the hull.
 */
typedef struct {
  uint16_t direction; /* in 65,536 parts of a turn */
  uint16_t element, corner;
} Crossing;

typedef struct {
  uint16_t states[STARTS][N], walking[N], best[N], choices[N];
  double rates[STARTS], zeta[STARTS][LISTED];
  float reflections[2 * N], through[2 * N], curvature[N], promise[N], angles[N], energy[LISTED][N];
  float tried[LISTED][ROW];
  int rests_until[N];
  Crossing crossings[2][N * SWEPT_PER_ROTATION * MOST_ROTATIONS]; /* and room to sort them */
  Walker walker;
} Search;

typedef struct {
  Phasor offsets[CHUNKS], velocity[CHUNKS], gradient[CHUNKS]; /* of each group */
  Phasor theta[CHUNKS];
  double rate, score; /* on the last comb, and on the last few */
  uint64_t served;    /* the users whose rate it follows, with a bit for each */
  char to_a_cache_line[64 - 3 * 8];
} Racer;

/* Two links on one subband. */
typedef struct {
  Phasor ap_ris[CHUNKS][M], ris_user[K][CHUNKS];
  Phasor between[CHUNKS]; /* one row's link times theta */
} Term;

typedef struct {
  Phasor channel[K][M], gradient[K][M];
  Vector weights[K], rate;
  Phasor mixing[K][MOST_ANTENNAS];      /* each row of A, in the columns of its own user */
  Phasor inverse[K][K];                 /* S */
  Phasor mixed[K][M], emphasised[K][M]; /* G, and the products on the way to its gradient */
} Duality;

typedef struct {
  Term term;
  Duality duality;
  Racer racers[MOST_RACERS];
} Ascent;

typedef struct __attribute__((may_alias)) {
  Kept kept;
  char to_a_cache_line[64 - sizeof(Kept) % 64]; /* where the controller itself starts on one */
  Ascent ascent;
  Design design;
  Terminals terminals; /* this and the next two are the present call's */
  Powers powers;
  int per_antenna;
  float paths[PATHS], other_paths[PATHS]; /* these five are too large for the stack, and last for one step */
  float theta[2 * N], turned[2 * N];
  uint16_t group_states[N];
  Combs combs;
  Search search;
  Setting finalists[FINALISTS];
  double energy[RISBEAM_SUBBANDS][K]; /* a bound on each row's squared norm */
  float combined[BAND * K * ROW], precoder[BAND * M * K * 2], rates[BAND * K];
  float mirrored[RISBEAM_SUBBANDS * K * ROW];
  float spare[CHOOSES_USERS ? RISBEAM_SUBBANDS * K * (2 * ROW + 3) : 1]; /* for a slot under per_antenna */
  float workspace[NETWORK_FLOATS];                                       /* a frame network's */
  float block[sizeof(Block) / sizeof(float) + 16];                       /* with room to start on a cache line */
} Controller;

typedef char the_header_leaves_room[sizeof(Controller) <= sizeof(risbeam_controller) ? 1 : -1];

HELPER Controller *opened(risbeam_controller *controller) { return (Controller *)(void *)controller; }

/* The gain that whitens a row of the present call. */
HELPER double row_gain(const Controller *c, int k) { return c->powers.gains[c->terminals.owner[k]]; }

/* That row's SNR, if its channel has this squared norm. */
HELPER double row_snr(const Controller *c, int k, double of_channel) {
  return row_gain(c, k) * row_gain(c, k) * of_channel;
}
