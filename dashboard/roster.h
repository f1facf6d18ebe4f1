/* Who is running: the proxies' and dashboards' records in the store, and which dashboard leads.
 * Belongs to the store's event loop. */
#pragma once

#include <jansson.h>

#include "common/net/address.h"
#include "coord/store.h"

/* Valid during the callback only. The arrays are as the status gives them, in order of address. */
struct roster {
    json_t *proxies;
    json_t *dashboards;
    const char *leader_url; /* NULL if none leads */
    struct error failure;   /* why the arrays may be incomplete; empty if they are not */
};

struct roster_query;

/* Called once unless cancelled. The query is gone afterwards. */
typedef void roster_callback(void *context, const struct roster *roster);

struct roster_query *roster_query(struct store *store, roster_callback *callback, void *context);
void roster_cancel(struct roster_query *query);

/* This process's record as a dashboard that is reached at `address`. The caller frees it. */
char *roster_dashboard_record(const struct address *address);

/* Of a proxy or a node whose HTTP routes are at HOST:PORT. NULL gives NULL. */
json_t *roster_metrics_url(const char *address);

/* Whether two records, of which either may be NULL, are of one process. */
bool roster_is_same_dashboard(const json_t *record, const json_t *other);

/* The epoch that a proxy's record says it has applied. */
uint64_t roster_epoch_of(const json_t *record);

/* Whether a connection with this name is a proxy's, and no record in the array shows that proxy at
 * `epoch` or later. Any thread may ask. */
bool roster_is_laggard(const json_t *proxies, uint64_t epoch, struct slice name);
