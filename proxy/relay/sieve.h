/* Frames the replies to one request command by command, and notes which of them are errors. A
 * cluster node's error may mean that the request is to go elsewhere, and that must be known even if
 * nobody wants the reply. Part of a back end. */
#pragma once

#include "common/resp/reply_framer.h"

struct sieve {
    uint32_t successes;  /* replies that are not errors */
    bool ends_in_error;  /* the last reply is one */
    size_t error_length; /* 0 if there was none */
    char error[160];     /* the beginning of the first, from its `-` on */

    /* The rest is sieve.c's. */
    uint32_t further;
    bool in_reply, is_noting;
};

/* For a request that has `further` commands besides its first. */
void sieve_begin(struct sieve *sieve, uint32_t further);

/* As reply_frame(), for all those replies. */
enum reply_status sieve_frame(struct sieve *sieve, struct reply_framer *framer, struct slice bytes,
                              size_t *used);

/* Makes it as if it had framed the one error that is in the rope. */
void sieve_take_error(struct sieve *sieve, const struct rope *error);

/* The first error's text, as far as it was kept. */
struct slice sieve_error(const struct sieve *sieve);
