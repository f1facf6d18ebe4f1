/* Creates a cluster's first topology, from the initial-group and initial-setting settings, if the
 * store has no document at all, no proxy is using one, and no server is seen to hold data. With
 * initial-nodes it describes the running cluster of those nodes instead. Belongs to the store's
 * event loop. */
#pragma once

#include "common/net/dialer.h"
#include "coord/store.h"

struct founder;

/* Returns NULL if the settings do not make a valid topology. With neither setting, the founder
 * has nothing to create and only says so. */
struct founder *founder_new(struct store *store, struct dialer *dialer,
                            const struct settings *settings, struct error *error);
void founder_free(struct founder *founder);

/* Keeps trying under this term. STORE_NO_TERM stops it. */
void founder_set_term(struct founder *founder, uint64_t term);
