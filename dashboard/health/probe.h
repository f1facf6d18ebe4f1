/* A connection to one server, on which it is asked for INFO and its marks again and again. While
 * this dashboard leads, the connection is exchanged for one of the authority's, on which the server
 * can also be changed. Reconnects by itself and never blocks. Belongs to one event loop. */
#pragma once

#include "dashboard/authority.h"
#include "dashboard/health/view.h"

/* All that server_info_parse() reads, without the section for which it refuses a cluster node. */
#define PROBE_STOCK_INFO "INFO server persistence replication keyspace"

struct probe;

/* The view is new. Returns whether all is well, in which case the next check can wait longer.
 * Must not free the probe. */
typedef bool probe_callback(void *context);

struct probe *probe_new(struct event_base *base, struct dialer *dialer,
                        const struct address *address, probe_callback *callback, void *context);
void probe_free(struct probe *probe);

/* Takes the cluster's id, down-after-ms and the server's kind. Set it before the loop turns. */
void probe_set_topology(struct probe *probe, const struct topology *topology,
                        const struct topology_server *server);

/* Call at the start of each term, and with NULL at its end. Not from the callback. */
void probe_set_authority(struct probe *probe, struct authority *authority);

const struct server_view *probe_view(const struct probe *probe);

/* Has the next check begin as soon as the present one, if any, has ended. */
void probe_hurry(struct probe *probe);

/* Whether the callback may make one of the changes below. A change made from there reaches the
 * very process that the view describes, or none, and is followed by a new check. */
bool probe_may_change(const struct probe *probe);

/* Sends REPLICAOF, with NO ONE if `master` is NULL. */
void probe_set_master(struct probe *probe, const struct address *master);

/* The same for a former master, which then also ends any pause and closes its clients. */
void probe_depose(struct probe *probe, const struct address *master);

/* Adds the epoch to the marker, and with `prune` drops all others in the same command. */
void probe_mark(struct probe *probe, uint64_t epoch, bool prune);
