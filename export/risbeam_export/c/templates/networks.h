/* ---- The emitted network that the controller calls, beside the bare ones of risbeam.h ---- */
#pragma once

#include "risbeam.h"
#include "vectors.h"

#if !CHOOSES_USERS
/* As risbeam_slot, with a last axis of lanes in every array. */
static void slot_in_lanes(const float *combined, const float *weights, float *precoder, float *sinr, float *workspace);
#endif
