/* Connects a channel, and talks on one to a node of the bus, be it a keyway-server or a stock one.
 * For a thread that may wait. */
#pragma once

#include "common/cluster_map.h"
#include "dashboard/transfer/channel.h"

enum {
    ENVOY_PATIENCE_MS = 2000 /* a node answers for itself at once, but for the sync of a file */
};

/* Blocks for `patience_ms` at most, once the host's name is resolved. */
struct channel *envoy_dial(const struct address *address, int64_t patience_ms,
                           const struct halt *halt, struct error *error);

/* The same with ENVOY_PATIENCE_MS, which then holds for each answer too. */
struct channel *envoy_open(const struct address *node, const struct halt *halt,
                           struct error *error);

/* Gives a command that has one word for each of the format's, and no user's text. Unlike with
 * channel_ask_line(), a refusal leaves the channel usable. `reply` may be NULL. */
__attribute__((format(printf, 4, 5))) bool envoy_tell(struct channel *node, struct reply *reply,
                                                      struct error *error, const char *format, ...);

/* The caller frees it. NULL on failure. */
struct cluster_map *envoy_read_map(struct channel *node, struct error *error);

/* The same on a connection of its own. */
struct cluster_map *envoy_fetch_map(const struct address *node, const struct halt *halt,
                                    struct error *error);

static inline const struct cluster_node *envoy_speaker(const struct cluster_map *map)
{
    return &map->nodes[map->myself];
}

static inline bool envoy_is_owner(const struct cluster_map *map, unsigned slot, const char *id)
{
    const struct cluster_node *owner = cluster_map_node(map, map->owners[slot]);
    return owner && strcmp(owner->id, id) == 0;
}
