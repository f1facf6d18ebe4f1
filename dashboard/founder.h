/* Creates a cluster's first topology, from the initial-group and initial-setting settings, if the
 * store has no document at all and no proxy is using one. Belongs to the store's event loop. */
#pragma once

#include "coord/store.h"

struct founder;

/* Returns NULL if the settings do not make a valid topology. With no initial-group, the founder
 * has nothing to create and only says so. */
struct founder *founder_new(struct store *store, const struct settings *settings,
                            struct error *error);
void founder_free(struct founder *founder);

/* Keeps trying under this term. STORE_NO_TERM stops it. */
void founder_set_term(struct founder *founder, uint64_t term);
