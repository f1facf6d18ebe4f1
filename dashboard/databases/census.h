/* Asks every master at once, on new connections, for its keys in some databases. It only reads.
 * Belongs to the dialer's event loop. */
#pragma once

#include <jansson.h>

#include "common/net/dialer.h"
#include "coord/topology.h"

enum census_kind {
    CENSUS_ALL_KEYS,
    /* Those that were written while their database was of the other kind, sharded or whole, and
     * are on a master where the topology does not look for them. */
    CENSUS_STRANDED_KEYS,
};

/* Valid during the callback only. */
struct census_result {
    int64_t databases; /* bit N if keys were found in database N */
    int64_t keys[SETTING_LAST_SHARDED_DATABASE + 1];
    /* The first of the stranded keys, as the API gives them. */
    json_t *listed;
    struct error failure; /* names a master whose keys may be missing here; empty if none */
};

struct census;

/* Called once unless cancelled. The census is gone afterwards. */
typedef void census_callback(void *context, const struct census_result *result);

/* `databases` has bit N for database N. Calls back after this returns, within a few seconds. */
struct census *census_start(struct event_base *base, struct dialer *dialer,
                            struct topology *topology, enum census_kind kind, int64_t databases,
                            census_callback *callback, void *context);

void census_cancel(struct census *census);
