/* Asks the server something on behalf of a CLUSTER command, whose request waits meanwhile. */
#pragma once

#include "proxy/relay/request.h"
#include "server/node.h"

/* What the command was about. */
struct errand_subject {
    struct peer_id id;
    bool is_hard;
};

/* Answers the request. */
typedef void errand_callback(struct node *node, struct request *request,
                             const struct errand_subject *subject, bool has_keys);

/* Finds whether any database has a key. If the server cannot say, fails the request instead. */
void errand_look_for_keys(struct node *node, struct request *request, struct errand_subject subject,
                          errand_callback *callback);

/* Makes the server an empty master, and answers OK. */
void errand_wipe(struct node *node, struct request *request);

void errand_fail_all(struct node *node);
