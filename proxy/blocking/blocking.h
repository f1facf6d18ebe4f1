/* A client that is blocked, by a pop, a stream read or WAIT, and the ways in which that ends early:
 * CLIENT UNBLOCK, the client's leaving, and the proxy's. */
#pragma once

#include "proxy/routing/invocation.h"

/* Part of the command's own state. */
struct blocking {
    struct client_wait wait;
    struct request *request;
    void (*interrupt)(struct blocking *blocking); /* must not answer before it returns */
    enum blocking_ending {
        BLOCKING_GOES_ON,
        BLOCKING_TIMES_OUT,
        BLOCKING_FAILS,    /* CLIENT UNBLOCK ... ERROR */
        BLOCKING_UNWANTED, /* the client has stopped sending, which Redis takes for its end */
    } ending;
    struct unblocking *unblocking; /* a CLIENT UNBLOCK that waits to hear how it ends */
};

extern const struct handler blocking_handlers[];

/* Holds the client, and says that it is blocked. */
void blocking_begin(struct blocking *blocking, const struct invocation *invocation,
                    void (*interrupt)(struct blocking *blocking));

/* Answers with what has been put in the request's reply. If that is not what the client waited for,
 * it is `in_vain`, and the ending may replace it. Call just before freeing the command's state. */
void blocking_end(struct blocking *blocking, bool in_vain);
