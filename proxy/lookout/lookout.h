/* The proxy as a witness: keeps a probe on each server of every group that has replicas, and says
 * in the proxy's record which of them are lost. From the same answers it tells the workers how far
 * each replica is behind. Belongs to the main thread. */
#pragma once

#include "coord/registration.h"
#include "proxy/lookout/board.h"

struct lookout;

/* `registration` must outlive the lookout. It is NULL without a store. */
struct lookout *lookout_new(struct event_base *base, const struct settings *settings,
                            const struct address *announced, struct registration *registration,
                            struct error *error);

/* Accepts NULL. Not to be called from one of the loop's callbacks. */
void lookout_free(struct lookout *lookout);

/* Whether this replica has answered, and has never been seen linked to its present master. */
bool lookout_is_unsynced(const struct lookout *lookout, const struct address *replica);

/* Watches the servers of the board's topology, answers its roll call, and keeps the board up to
 * date until it is given the next. */
void lookout_give_board(struct lookout *lookout, struct board *board);
