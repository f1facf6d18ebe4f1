/* Sends an order to the server, and brings the reply back. A plain read's goes straight to the
 * client. Any other is looked at first, as the server may have been lost or demoted meanwhile. */
#pragma once

#include "server/port/order.h"

void forward_init(struct port *port);
void forward_clear(struct port *port);

/* Its connection must be connected. */
void forward_order(const struct order *order);

/* Whether the reply says that the server has been made a replica, and so has not run the command.
 */
bool forward_was_demoted(const struct request *part);

/* Answers a request, whose `aim` and `effect` are set, by the last of its parts. */
void forward_conclude(struct request *whole, struct request *part, bool was_demoted);

/* Must answer the order's request, or ask again. `answer` is an error if the server was lost. */
typedef void forward_callback(const struct order *order, struct reply answer);

/* Sends `words`, or with NULL the order's own call, and gives a copy of the order and the answer to
 * `callback`. If the client has closed, the request is just ended. */
void forward_query(const struct order *order, struct backend *backend, const struct slice *words,
                   size_t count, forward_callback *callback);

/* The same for the order's call with the argument at `index` replaced: by the id that the server
 * knows a client by. */
void forward_query_with_id(const struct order *order, struct backend *backend, size_t index,
                           int64_t id, forward_callback *callback);
