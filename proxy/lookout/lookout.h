/* The proxy as a witness: keeps a probe on each server of every group that has replicas, and says
 * in the proxy's record which of them are lost. Belongs to the main thread. */
#pragma once

#include "coord/registration.h"
#include "coord/topology.h"

struct lookout;

/* `registration` must outlive the lookout. */
struct lookout *lookout_new(struct event_base *base, const struct settings *settings,
                            const struct address *announced, struct registration *registration,
                            struct error *error);

/* Accepts NULL. Not to be called from one of the loop's callbacks. */
void lookout_free(struct lookout *lookout);

/* Also answers its roll call. */
void lookout_give_topology(struct lookout *lookout, struct topology *topology);
