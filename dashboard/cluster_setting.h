/* Changes a cluster-wide setting in a topology that is not yet shared. */
#pragma once

#include "coord/topology.h"

/* As settings_set(), but also refuses an admin-token that no HTTP request could carry, which
 * would lock everyone out of the API. */
bool cluster_setting_apply(struct topology *topology, const char *name, const char *value,
                           struct error *error);
