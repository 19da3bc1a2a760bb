/* ---- The controller's memory ---- */
#pragma once

#include "../slot/block.c"
#include "arithmetic.c"

enum {
  LISTED = RISBEAM_DESIGNED_USERS, /* on the shortlist that theta is designed for */
  FINALISTS = FEW_STATES + 3,      /* the search's and the ascent's, the uniform settings and the held one */
  STARTS = MOST_ROTATIONS + LISTED + FEW_STATES,
  BAND = RISBEAM_SUBBANDS > FINALISTS ? RISBEAM_SUBBANDS : FINALISTS /* one subband's finalists make a band too */
};

/* A surface's states. Rounding picks among the corners of their convex hull. */
typedef struct {
  int count, corners; /* count is 0 for continuous phases */
  Complex centre;     /* a phase, once rounded, is centre + gain * phase on average */
  double gain;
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
  double gains[K], amplitudes[K]; /* each user's power / noise, and its square root */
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

/* The users and the subbands that stand for the whole cell. To the network, each row is a user. */
typedef struct {
  int users, subbands;
  int user[LISTED], subband[DESIGNED];
  double weights[DESIGNED][LISTED]; /* under which their rate stands for the cell's */
  double stakes[RISBEAM_SUBBANDS][LISTED];
} Selection;

/* Their whitened channel, padded to LISTED users, and what the network makes of it. */
typedef struct {
  float cascaded[DESIGNED][LISTED][PATHS], direct[DESIGNED][LISTED][ROW], weights[DESIGNED][LISTED];
  float theta[2 * N], precoder[DESIGNED][M * LISTED * 2], sinr[DESIGNED][LISTED];
  int users, subbands;
  int is_trusted; /* whether the network saw the true SNRs, at which its SINRs are right, and gave numbers */
} Design;

/* A design on the way, with what the virtual uplink says of it. */
typedef struct {
  float channel[DESIGNED][LISTED][ROW];
  double zeta[DESIGNED][LISTED];
  Complex slope[DESIGNED][LISTED][LISTED];
} Walker;

/* As a direction sweeps round the circle, the place where an element's best state moves on from a corner of the hull.
 */
typedef struct {
  uint16_t direction; /* in 65,536 parts of a turn */
  uint16_t element, corner;
} Crossing;

typedef struct {
  uint16_t states[STARTS][N], walking[N], best[N], choices[N];
  double rates[STARTS], zeta[STARTS][DESIGNED][LISTED];
  float reflections[2 * N], through[2 * N], curvature[N], promise[N], angles[N], energy[DESIGNED][LISTED][N];
  float tried[DESIGNED][LISTED][ROW];
  int rests_until[N];
  Crossing crossings[2][N * SWEPT_PER_ROTATION * MOST_ROTATIONS]; /* and room to sort them */
  Walker walker;
} Search;

/* One element's share of a gradient, still spread over the antennas. */
typedef struct {
  float straight[ROW], crossed[ROW];
} Sums;

/* All but `theta` and `sums` have an entry for each group. */
typedef struct {
  Sums sums[N];
  float of_channel[K * ROW];
  float phases[2 * N], tried[2 * N];               /* the best so far, and the next */
  float here[2 * N], there[2 * N], earlier[2 * N]; /* the offsets of those two, and of the phases before */
  float theta[2 * N], gradient[2 * N];
} Ascent;

typedef struct __attribute__((may_alias)) {
  Kept kept;
  char to_a_cache_line[64 - sizeof(Kept) % 64]; /* where the controller itself starts on one */
  Ascent ascent;
  Design design;
  Terminals terminals; /* this and the next two are the present call's */
  Powers powers;
  int per_antenna;
  float paths[PATHS], turned[2 * N];
  Selection selection;
  Search search;
  Setting finalists[FINALISTS];
  double energy[RISBEAM_SUBBANDS][K]; /* a bound on each row's squared norm */
  float combined[BAND * K * ROW], precoder[BAND * M * K * 2], rates[BAND * K];
  float spare[CHOOSES_USERS ? RISBEAM_SUBBANDS * K * (ROW + 2) : 1]; /* for a slot under per_antenna */
  float workspace[NETWORK_FLOATS];                                   /* a frame network's */
  float block[sizeof(Block) / sizeof(float) + 16];                   /* with room to start on a cache line */
} Controller;

typedef char the_header_leaves_room[sizeof(Controller) <= sizeof(risbeam_controller) ? 1 : -1];

HELPER Controller *opened(risbeam_controller *controller) { return (Controller *)(void *)controller; }

HELPER void set_amplitude(Powers *powers, int user, double amplitude) {
  powers->amplitudes[user] = amplitude;
  powers->gains[user] = amplitude * amplitude;
}

/* The power over the noise, for a row of the present call. */
HELPER double row_gain(const Controller *c, int k) { return c->powers.gains[c->terminals.owner[k]]; }
