/* keyway mode: switches a cluster between proxied and native mode. */
#pragma once

#include "coord/topology.h"
#include "dashboard/cli/remote.h"

/* Returns once the switch has ended, which is at once if the cluster is in that mode. Safe to
 * repeat. Prints warnings, and the reasons for a refusal, on standard error. */
bool mode_switch(struct remote *remote, enum topology_mode mode, struct error *error);
