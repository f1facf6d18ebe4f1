/* Finds where each RESP2 or RESP3 reply ends in a stream of bytes. It looks at each byte at most
 * once, keeps none, and needs no stack however deeply replies nest. A zeroed framer is at the
 * start of a reply. */
#pragma once

#include "common/buffer/rope.h"

enum reply_status {
    REPLY_PARTIAL,
    REPLY_COMPLETE,
    REPLY_MALFORMED, /* the framer is of no further use */
};

struct reply_framer {
    enum {
        REPLY_AT_TYPE,
        REPLY_IN_LINE,
        REPLY_AFTER_RETURN, /* in a line, which only CR LF ends */
        REPLY_IN_LENGTH,
        REPLY_IN_STRING,
    } state;
    char type;     /* of the value being read */
    bool negative; /* its length has a minus sign */
    bool has_digits;
    uint64_t number;  /* its length so far, or the bytes of its string still to come */
    uint64_t further; /* values that the reply has after this one */
};

/* Advances over the bytes that belong to the current reply, and sets `*used` to their count. */
enum reply_status reply_frame(struct reply_framer *framer, struct slice bytes, size_t *used);

/* The size of the whole reply at the front of a rope, or 0 if there is none. */
size_t reply_first_size(const struct rope *rope);

/* Reads a first line such as `:12` or `*3`, and gives its size in bytes. False if the rope does
 * not begin with `type` and a number. */
bool reply_header(const struct rope *rope, char type, int64_t *number, size_t *size);

static inline bool reply_is_null(const struct rope *rope)
{
    char start[2] = "";
    rope_peek(rope, start, sizeof(start));
    return start[0] == '_' || ((start[0] == '*' || start[0] == '$') && start[1] == '-');
}

static inline bool reply_is_error(const struct rope *rope)
{
    return rope->head && (rope->head->data[0] == '-' || rope->head->data[0] == '!');
}
