/* Sends a request to a node that is importing its slot. ASKING covers one command or one
 * transaction, so a request of several needs several. */
#pragma once

#include "proxy/relay/backend.h"

/* Submits the ASKING for the first command, as a chore. */
void asking_begin(struct relay *relay, struct backend *backend);

bool asking_is_chore(const struct request *request);

/* Appends a copy of `commands`, with an ASKING before each further one that needs it. Returns how
 * many it has added. */
uint32_t asking_encode(struct buffer_pool *pool, struct rope *output, struct rope *commands);

/* Moves the replies to `commands` from the answered `part` to `replies`, without those to ASKING.
 */
void asking_take_replies(struct rope *commands, struct request *part, struct rope *replies);
