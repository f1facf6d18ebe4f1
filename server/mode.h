/* A node's mode, and the cluster settings that a dashboard has given it. They are kept in a file
 * beside nodes.conf, and each change is on disk before it takes effect. */
#pragma once

#include "server/node.h"

const char *mode_name(enum node_mode mode);
bool mode_find(struct slice name, enum node_mode *mode);

/* Reads the file, or makes it with `initial-mode`. */
bool mode_load(struct node *node, struct error *error);

/* Brings the bus, the server and the port into line with the node's mode. */
void mode_apply(struct node *node);

/* In each, `epoch` is the topology's; one below the last that was given is refused. */
bool mode_change(struct node *node, enum node_mode mode, uint64_t epoch, struct error *error);
bool mode_adopt_table(struct node *node, uint64_t epoch, struct slice table, struct error *error);

/* Takes cluster-node-timeout or sharded-databases. */
bool mode_set(struct node *node, const char *name, const char *value, struct error *error);
