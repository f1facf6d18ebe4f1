/* What a proxy without a store starts from: the nodes in `cluster-seeds`, and the cluster's
 * settings in `initial-setting`. Whoever read them clears them. */
#pragma once

#include "coord/topology.h"

struct seeds {
    struct address *addresses;
    size_t count;              /* 0 if the proxy has a store */
    struct topology *topology; /* in native mode and without groups; likewise NULL */
};

/* On failure there is nothing to clear. */
bool seeds_read(struct seeds *seeds, const struct settings *settings, struct error *error);

void seeds_clear(struct seeds *seeds);
