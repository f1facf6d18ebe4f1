/* The commands that concern the node and not its data. Each answers the request, now or later, and
 * keeps nothing of the call. The client's earlier requests have been answered, and it is held until
 * this one is. `protocol` is 2 or 3. */
#pragma once

#include "proxy/relay/request.h"
#include "server/node.h"

/* CLUSTER, with a subcommand and a count of arguments that the command table has accepted. */
void cluster_command(struct node *node, struct request *request, const struct call *call,
                     int protocol);

/* KEYWAY, by which a dashboard steers the node. It is in no table, and works in every mode. */
void control_command(struct node *node, struct request *request, const struct call *call);

/* For CONFIG GET: how many of Redis's cluster-* settings the node has, and each one's name and
 * value. The caller frees the value. */
size_t cluster_setting_count(void);
const char *cluster_setting_name(size_t index);
char *cluster_setting_value(const struct node *node, size_t index);

/* For CONFIG SET: sets all of `count` pairs of such a name and a value, or none. The error is the
 * text of the reply. */
bool cluster_settings_change(struct node *node, const struct slice *pairs, size_t count,
                             struct error *error);
