/* Keeps requests from a master that lacks the catalogue, until the keeper has seen to it. */
#pragma once

#include "proxy/relay/relay.h"

/* Its context is a station. */
extern const struct relay_gate catalogue_gate;
