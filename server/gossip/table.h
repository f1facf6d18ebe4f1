/* A node's table as text: the lines of CLUSTER NODES, and Redis's nodes.conf, which is those lines
 * and one of variables. */
#pragma once

#include "server/gossip/gossip.h"

/* Each returns text that the caller frees. A line has no line end. */
char *table_format_line(const struct gossip *gossip, const struct peer *peer);
char *table_format_nodes(const struct gossip *gossip);
char *table_format(const struct gossip *gossip);

/* Makes a new gossip the node that a nodes.conf describes; blank text leaves it as it is. An error
 * begins with the number of the line at fault, and nothing has changed then. */
bool table_load(struct gossip *gossip, struct slice text, struct error *error);

/* Replaces the table by one that something else has checked to be the cluster's, and which lists
 * this node under its present id. The cluster is ok at once. */
bool table_adopt(struct gossip *gossip, struct slice text, struct error *error);
