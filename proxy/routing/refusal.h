/* The errors for commands that the proxy does not run. Where Redis would refuse too, the words
 * are Redis's; otherwise they name the remedy. Each function answers the request. */
#pragma once

#include "proxy/relay/mismatch.h"

#define REFUSAL_CROSS_SLOT                                                                         \
    "CROSSSLOT Keys in request don't hash to the same slot; give them the same hash tag, as in "   \
    "{user1}:a and {user1}:b, or keep them in a whole database, one that is not in "               \
    "sharded-databases, as with SELECT 1"

void refuse_cross_slot(struct request *request);

/* "ERR the proxy does not support NAME: `remedy`". */
void refuse_command(struct request *request, const struct command *command, const char *remedy);
