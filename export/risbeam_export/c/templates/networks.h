/* ---- The emitted networks that the controller calls, beside the bare ones of risbeam.h ---- */
#pragma once

#include "risbeam.h"
#include "vectors.h"

#if DESIGNED > 1
EXPORTED void FRAME_ON_A_BAND(const float *direct, const float *cascaded, const float *weights, float *theta,
                              float *precoder, float *sinr, float *workspace);
#endif

#if !CHOOSES_USERS
/* As risbeam_slot, with a last axis of lanes in every array. */
static void slot_in_lanes(const float *combined, const float *weights, float *precoder, float *sinr, float *workspace);
#endif
