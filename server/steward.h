/* Stands between the bus and the server: tells the gossip how the server is, gives the server the
 * role that the gossip finds for it, and tells the port when it may use the server. */
#pragma once

#include "server/node.h"

struct steward *steward_new(struct node *node);
void steward_free(struct steward *steward);

/* Call when the supervisor's view has changed, or the node's mode. */
void steward_look_at_server(struct steward *steward);

/* Call when the gossip's view or duty has changed. */
void steward_follow_view(struct steward *steward);

/* A dashboard has given the node its table: a server that is a master now has its group's data. */
void steward_accept_server(struct steward *steward);
