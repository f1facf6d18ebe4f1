/* The server's keys by slot, which a server with cluster mode off does not know: listing, counting,
 * deleting and migrating them. Unless it says otherwise, this concerns database 0. */
#pragma once

#include "proxy/relay/request.h"
#include "server/node.h"

/* The node has its relay and its supervisor. */
struct keys *keys_new(struct node *node);

/* Fails what is under way. Comes before port_stop(); the keys are freed after the port. */
void keys_stop(struct keys *keys);
void keys_free(struct keys *keys);

/* Each answers the request, now or later. What the server has answered before the call counts. */
void keys_answer_count(struct keys *keys, struct request *request, unsigned slot);
void keys_answer_list(struct keys *keys, struct request *request, unsigned slot, int64_t limit);

/* `failure` is NULL, or the text of an error reply. Called once, perhaps before the call returns.
 */
typedef void keys_count_callback(void *context, int64_t count, const char *failure);
void keys_count(struct keys *keys, unsigned slot, keys_count_callback *callback, void *context);

/* Deletes the keys of slots that this master has lost, in every database, in the background. It
 * spares a slot that the node owns or imports again, and ends if the node becomes a replica. */
void keys_purge(struct keys *keys, const struct slot_bitmap *slots);
