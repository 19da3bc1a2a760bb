/* Written by `risbeam compile`: the controller, and then the networks, from the ONNX graphs beside it.
 * risbeam.h documents the interface. A function that it does not declare is there for the Python back end alone. */
#include "risbeam.h"

#include "controller/interface.c"
#include "controller/python.c"

const int risbeam_sizes[4] = {RISBEAM_USERS, RISBEAM_ANTENNAS, RISBEAM_ELEMENTS, RISBEAM_ESTIMATES};
const size_t risbeam_workspace_floats = RISBEAM_WORKSPACE_FLOATS;
const size_t risbeam_controller_bytes = sizeof(risbeam_controller);
