/* Finds where the reply to a script ends. Redis may copy a script's text into an error with its
 * line breaks, and the rest would pass for the next reply, which is another client's. So an ECHO
 * of an unguessable word follows such a request, and an error runs up to that word. One trailer
 * serves all the requests of a back end; a zeroed one expects nothing. */
#pragma once

#include "common/resp/reply_framer.h"

struct trailer {
    enum trailer_state {
        TRAILER_NOT_EXPECTED,
        TRAILER_AFTER_REPLY, /* the word must come next */
        TRAILER_AFTER_ERROR, /* all that comes before the word is the error */
    } state;
    uint64_t secret; /* set by the owner, at random */
    char word[sizeof("$16\r\n0123456789abcdef\r\n")];
    size_t word_matched;
    size_t busy_matched;
    size_t seen;       /* bytes since the error began */
    struct rope error; /* the first of those, with spaces for line breaks */
};

/* Appends the ECHO for the back end's request of this number. */
void trailer_encode(struct buffer_pool *pool, struct rope *rope, const struct trailer *trailer,
                    uint64_t number);

void trailer_expect(struct trailer *trailer, enum trailer_state state, uint64_t number);

/* As reply_frame(). When an error is complete it is appended to `reply` as one line, cut at
 * 1 MiB. Malformed if the word is not coming, as when a busy server has refused the ECHO. */
#define TRAILER_COMMAND "*2\r\n$4\r\nECHO\r\n"
#define TRAILER_SIZE (sizeof(TRAILER_COMMAND "$16\r\n0123456789abcdef\r\n") - 1)

enum reply_status trailer_read(struct buffer_pool *pool, struct trailer *trailer,
                               struct slice bytes, size_t *used, struct rope *reply);

/* Expects nothing more. */
void trailer_reset(struct buffer_pool *pool, struct trailer *trailer);
