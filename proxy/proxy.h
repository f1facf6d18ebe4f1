/* The proxy's main thread: passes topologies and new clients to the workers, records the epoch
 * that they have applied, and takes the process from start to drained stop. */
#pragma once

#include "common/settings/settings.h"

/* Serves until SIGTERM or SIGINT. False if it could not start. */
bool proxy_run(const struct settings *settings, struct error *error);
