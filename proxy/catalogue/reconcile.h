/* Works out, from what the masters hold, the commands that give them all one catalogue. It sends
 * nothing itself.
 *
 * The donor is the complete master with the highest version. A master that is fresh, partial or
 * behind takes the donor's functions and settings, and is called complete once it is seen to need
 * nothing more. Without a donor nothing is deleted, and nobody is called complete until every
 * master has answered. Scripts are only ever added, from any master to any other.
 *
 * Replicas are kept like the donor, so that one has it all when it is promoted. Their functions
 * come by replication. They are heeded only after a failover, or when no master is complete. */
#pragma once

#include "proxy/catalogue/errand.h"
#include "proxy/catalogue/notes.h"

/* One server. The replies are views of its errand's answers. */
struct holding {
    const struct address *address;
    bool is_replica;
    struct errand *errand;
    struct stamp stamp;   /* STAMP_UNREADABLE leaves it out */
    bool is_away;         /* it is left out, though it may have notes */
    bool has_saved_notes; /* from an earlier run, so it lacks the scripts that they name */
    struct slice run;
    struct reply scripts, setting_names, settings, libraries, dump;
    bool is_written_to;
    bool lacks_functions; /* it is a replica that has yet to be sent them */
    bool was_given;       /* anything but a stamp */
};

struct holdings {
    const struct topology *topology;
    struct buffer_pool *pool;
    struct holding *servers; /* the masters by index of group, then the replicas */
    size_t count;
    bool follows_failover;
};

/* These two need only the stamps. */
int64_t reconcile_version(const struct holdings *holdings);
bool reconcile_is_needed(const struct holdings *holdings, bool by_replicas);

/* Adds the commands to each server's errand, or only to the replicas'. */
void reconcile(struct holdings *holdings, bool spares_masters);
