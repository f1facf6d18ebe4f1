/* The cluster's other proxies, as the store last listed them. The main thread keeps it, and any
 * thread may look at it. While the store is away it stays as it is. */
#pragma once

#include "common/net/address.h"
#include "coord/store.h"

enum {
    ROSTER_LIMIT = 128 /* further proxies are left out */
};

struct roster;

struct roster *roster_new(void);
void roster_free(struct roster *roster);

/* Lists the store's records now and again, leaving out those with the address `own`. */
void roster_follow(struct roster *roster, struct store *store, const struct address *own);

/* Call before store_close(). */
void roster_stop(struct roster *roster);

/* Returns a copy, in order of address, which the caller frees. */
struct address *roster_list(struct roster *roster, size_t *count);
