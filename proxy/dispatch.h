/* Decides, from the command table and the keys' slots, what becomes of each call. */
#pragma once

#include "proxy/router.h"

/* Starts one request for the client, and sends it on or answers it. */
void dispatch_call(struct router *router, struct client *client, const struct call *call);
