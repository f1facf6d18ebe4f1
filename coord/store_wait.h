/* A store for a command that has nothing else to do: it has an event loop of its own, and each
 * call blocks until it is answered. */
#pragma once

#include "coord/store.h"
#include "coord/topology.h"

struct store *store_wait_open(const struct settings *settings, struct error *error);
void store_wait_close(struct store *store);

/* The topology, which the caller releases, or NULL. `*absent` tells whether that is because the
 * store is empty. */
struct topology *store_wait_read(struct store *store, bool *absent, struct error *error);

/* Opens the store, reads as above and closes it. */
struct topology *store_wait_fetch(const struct settings *settings, bool *absent,
                                  struct error *error);

/* Writes the first document, whoever leads. */
enum store_outcome store_wait_create(struct store *store, struct slice document,
                                     struct error *error);

/* The highest epoch in the proxies' records; 0 if there is none. */
bool store_wait_proxy_epoch(struct store *store, uint64_t *epoch, struct error *error);
