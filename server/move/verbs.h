/* The subcommands of KEYWAY by which a dashboard has nodes hand slots over. Each answers its
 * request at once, and is given the arguments that follow its name. docs/moves.md describes them.
 */
#pragma once

#include "proxy/relay/request.h"
#include "server/node.h"

void verb_expect(struct node *node, struct request *request, const struct slice *arguments);
void verb_pledge(struct node *node, struct request *request, const struct slice *arguments);
void verb_hold(struct node *node, struct request *request, const struct slice *arguments);
void verb_cede(struct node *node, struct request *request, const struct slice *arguments);
void verb_take(struct node *node, struct request *request, const struct slice *arguments);
void verb_release(struct node *node, struct request *request, const struct slice *arguments);
void verb_revoke(struct node *node, struct request *request, const struct slice *arguments);
void verb_settle(struct node *node, struct request *request, const struct slice *arguments);

/* How far the node is in a move, for KEYWAY STATUS. */
const char *verbs_stage_name(const struct node *node);
