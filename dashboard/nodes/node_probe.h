/* A connection to one node, on which it is asked again and again for its status and its map, and on
 * which it can be given orders. Reconnects by itself and never blocks. Belongs to one event loop.
 */
#pragma once

#include "common/net/dialer.h"
#include "dashboard/nodes/node_view.h"

struct node_probe;

/* The view is new. Returns how long to wait for the next check. Must not free the probe. */
typedef int64_t node_probe_callback(void *context);

struct node_probe *node_probe_new(struct event_base *base, struct dialer *dialer,
                                  const struct address *address, node_probe_callback *callback,
                                  void *context);
void node_probe_free(struct node_probe *probe);

/* Takes the time limit from it, and whether a map is wanted. Set it before the loop turns. */
void node_probe_set_topology(struct node_probe *probe, const struct topology *topology);

struct node_view *node_probe_view(struct node_probe *probe);

/* Has the next check begin as soon as the present one, if any, has ended. */
void node_probe_hurry(struct node_probe *probe);

/* One of these may be called from the callback, if the node answers. The order reaches the very
 * process that the view describes, or none, and is followed by a new check. */
void node_probe_tell_mode(struct node_probe *probe, enum told_mode mode, uint64_t epoch);
void node_probe_tell_table(struct node_probe *probe, const char *table, uint64_t epoch);
void node_probe_tell_setting(struct node_probe *probe, const char *name, const char *value);
