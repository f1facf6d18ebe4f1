/* A proxy's ephemeral record in the store: where it listens, its process id, the name of its
 * connections to the servers, the epoch that it has applied, and its testimony. It is written again
 * whenever the store has lost it. Belongs to the store's event loop. */
#pragma once

#include "common/net/address.h"
#include "coord/store.h"
#include "coord/testimony.h"

struct registration;

/* Nothing is recorded until the first epoch is set. */
struct registration *registration_new(struct store *store, const struct address *address,
                                      const char *name);

/* Says where its HTTP routes are: on `port` of its host, or with 0 at its own address. Call before
 * the first epoch. */
void registration_set_metrics_port(struct registration *registration, const struct address *address,
                                   int64_t port);

void registration_set_epoch(struct registration *registration, uint64_t epoch);

/* Writes the record only if that changes it. */
void registration_testify(struct registration *registration, const struct testimony *testimony);

/* Withdraws the record. Call before store_close(). */
void registration_free(struct registration *registration);
