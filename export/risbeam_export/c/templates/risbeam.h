/* A controller for a radio cell with a reconfigurable intelligent surface: one of risbeam's models, compiled.
 *
 * An access point with M antennas serves K users through a surface of N elements, on F subbands. On each subband,
 * user k's channel is the row h_k = direct[k] + sum_n theta[n] cascaded[k][n], and it receives h_k W. The controller
 * picks one theta for the band, and a precoder W for each subband, for the highest weighted sum rate.
 *
 * K counts the rows of a channel. A user with several antennas has that many consecutive rows, and as many columns of W
 * for its streams. A call's `users`, U, counts users. With one antenna each, U is K.
 *
 *   static risbeam_controller controller;
 *   risbeam_options options = {0};
 *   options.power_dbm = 30;
 *   options.noise_dbm = -90;
 *   risbeam_init(&controller, &options);
 *   risbeam_update_frame(&controller, ...);   once a frame: the surface's states
 *   risbeam_update_slot(&controller, ...);    once a slot: the precoders
 *
 * Arrays are row-major floats, packed for the call's own K and F. A complex number is its real part and then its
 * imaginary part, as in C's float complex and C++'s std::complex<float>. Channels are linear amplitude gains below
 * 1e25, W is in sqrt(watt), and rates are in bit/s/Hz. No output may overlap another argument.
 *
 * Nothing allocates, prints or exits. A status other than RISBEAM_OK leaves the outputs, and all that the controller
 * remembers, untouched.
 * A controller serves one call at a time, so give the thread for frames and each thread for slots its own.
 *
 * Build with GCC 9 or later, or with Clang, and link with -lm:
 *   cc -O2 -march=native -ffp-contract=fast -fno-math-errno -c risbeam.c
 * The source refuses -Ofast and -ffast-math, which remove the guards against zero and NaN.
 */
#ifndef RISBEAM_H
#define RISBEAM_H

#include <stddef.h>
#include <stdint.h>

#include "sizes.h"

#ifdef __cplusplus
extern "C" {
#endif

enum {
  RISBEAM_OK,
  RISBEAM_NULL_ARGUMENT,
  RISBEAM_NOT_READY, /* the controller has not been through risbeam_init */
  RISBEAM_BAD_SIZE,
  RISBEAM_BAD_CHANNEL,
  RISBEAM_BAD_WEIGHTS,
  RISBEAM_BAD_POWER,
  RISBEAM_BAD_LEVELS,
  RISBEAM_BAD_GROUPS,
  RISBEAM_BAD_HOLD,
  RISBEAM_UNSUPPORTED, /* a frame of several subbands needs a DualNet, and any frame a model with E = 1 */
  RISBEAM_BAD_STREAMS,
  RISBEAM_BAD_ANTENNAS
};

/* Zero it first: a field that is 0 or NULL has its default. */
typedef struct {
  float power_dbm, noise_dbm;  /* both for the whole band, or both for one subband */
  const float *user_noise_dbm; /* [RISBEAM_USERS], one for each user, in place of noise_dbm. Or NULL */
  const float *levels;         /* complex [level_count], the reflection in each state, or NULL for continuous phases */
  int level_count;
  float hold;             /* theta stays unless a new one gives this much more rate: 0.02 is 2 % */
  const uint16_t *groups; /* [N] numbers below N, or NULL. Elements with one number share one state */
  int max_streams;        /* the most columns of a W that are not zero. 0 is no limit */
  int user_antennas;      /* of every user, up to 8. The default is 1 */
  int per_antenna;        /* if not 0, each antenna's power, averaged over the subbands, is at most 1 / M of the whole */
} risbeam_options;

/* It holds all the memory and no pointer. It is too large for most stacks: make it static, or allocate it once.
 * It is a little quicker at an address that is a multiple of 64. */
typedef struct risbeam_controller risbeam_controller;

/* Copies what it needs from the options. */
int risbeam_init(risbeam_controller *, const risbeam_options *);

/* Once a frame: the surface's setting, and its W on this estimate. */
int risbeam_update_frame(risbeam_controller *, int users, int subbands,
                         const float *direct,   /* complex [F][K][M], or NULL where that link is blocked */
                         const float *cascaded, /* complex [F][K][N][M] */
                         const float *weights,  /* [F][U], or NULL for 1 each. A row of zeros is an idle subband */
                         float *theta,          /* complex [N] */
                         uint16_t *states,      /* [N] indices of levels. Unused without levels, and may be NULL then */
                         float *precoder,       /* complex [F][M][K]. An unserved column is zero */
                         float *rates);         /* [F][U] */

/* The same frame, where cascaded[k][n] is ris_user[k][n] times the row ap_ris[n]. The two links are far smaller than
 * their product, and quicker to work on. Each link's own gains are below 1e25 too. */
int risbeam_update_frame_from_links(risbeam_controller *, int users, int subbands,
                                    const float *direct,   /* complex [F][K][M], or NULL */
                                    const float *ap_ris,   /* complex [F][N][M] */
                                    const float *ris_user, /* complex [F][K][N] */
                                    const float *weights, float *theta, uint16_t *states, float *precoder,
                                    float *rates);

/* Once a slot: W for the combined channel. It needs no earlier frame. */
int risbeam_update_slot(risbeam_controller *, int users, int subbands,
                        const float *combined, /* complex [F][K][M] */
                        const float *weights, float *precoder, float *rates);

/* New powers, as in the options, from the next update on. */
int risbeam_set_powers(risbeam_controller *, float power_dbm, float noise_dbm, const float *user_noise_dbm);

/* Each user's own number of antennas, from the next update on. A call then has up to so many users. */
int risbeam_set_user_antennas(risbeam_controller *, int users, const int *counts);

/* Forgets the theta that `hold` would keep. A frame of another K or F does so too. */
int risbeam_reset(risbeam_controller *);

/* A sentence for any status. It is never NULL. */
const char *risbeam_status_text(int status);

/* ---- The bare networks, for one subband and exactly K users ----
 *
 * K is RISBEAM_DESIGNED_USERS for the frame, and RISBEAM_USERS for the slot, which has no max_streams.
 *
 * Channels go in whitened: multiply user k's by sqrt(power / noise_k). W comes out with unit power, and user k's rate
 * is log2(1 + sinr[k]). The caller makes sure that the inputs are finite, that the weights are not negative and not all
 * zero, and that the best user's SNR, with the gain of both arrays, is at least -10 dB and none is above 70 dB.
 *
 * Neither keeps any state. Threads may call them at once, each with a workspace of RISBEAM_WORKSPACE_FLOATS floats.
 */
void risbeam_frame(const float *direct,   /* complex [E][K][M], zero where blocked */
                   const float *cascaded, /* complex [E][K][N][M] */
                   const float *weights,  /* [K] */
                   float *theta,          /* complex [N], of modulus 1 */
#if RISBEAM_ESTIMATES == 1
                   float *precoder, /* complex [M][K] */
                   float *sinr,     /* [K] */
#endif
                   float *workspace);

void risbeam_slot(const float *combined, /* complex [K][M] */
                  const float *weights,  /* [K] */
                  float *precoder,       /* complex [M][K] */
                  float *sinr,           /* [K] */
                  float *workspace);

/* K, M, N, E and the sizes of the workspace and of a controller, for programs that load the library at run time. */
extern const int risbeam_sizes[4];
extern const size_t risbeam_workspace_floats, risbeam_controller_bytes;

/* ---- Private. Its layout may change in any release ---- */
struct risbeam_controller {
  double memory[RISBEAM_CONTROLLER_DOUBLES];
};

#ifdef __cplusplus
}
#endif

#endif
