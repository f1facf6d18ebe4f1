/* Keeps up with a cluster's map by asking one node at a time for CLUSTER NODES: now and then while
 * all is well, and briskly when hurried or while a master is in trouble. Belongs to the main
 * thread. */
#pragma once

#include "common/cluster_map.h"
#include "common/settings/settings.h"

struct event_base;
struct surveyor;

/* A node has answered, or has failed to. `is_fresh` unless it was asked before the last hurry. Must
 * not free the surveyor, nor make it rest. */
typedef void surveyor_callback(void *context, bool is_fresh);

/* It rests until it is given seeds. */
struct surveyor *surveyor_new(struct event_base *base, const struct settings *settings,
                              surveyor_callback *callback, void *context, struct error *error);

/* Not from one of the loop's callbacks. */
void surveyor_free(struct surveyor *surveyor);

/* The nodes to ask while the map has none that answers; at least one. Takes over the array. With
 * `expects_change` it asks briskly until it is given seeds again. */
void surveyor_give_seeds(struct surveyor *surveyor, struct address *seeds, size_t count,
                         bool expects_change);

/* Forgets the map, and asks no more. */
void surveyor_rest(struct surveyor *surveyor);

/* Asks again as soon as it may. `hint` is the node to ask; its port may be 0. */
void surveyor_hurry(struct surveyor *surveyor, const struct address *hint);

/* NULL until a node has given a map that has slots. Valid until the next callback. */
const struct cluster_map *surveyor_map(const struct surveyor *surveyor);
