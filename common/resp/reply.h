/* Reads RESP2 and RESP3 values that lie whole in memory. A value is a view of those bytes, so
 * nothing is allocated. */
#pragma once

#include "common/slice.h"

struct reply {
    char type;         /* its first byte; '_' also for RESP2's `$-1` and `*-1` */
    int64_t number;    /* an integer's value, or the count of elements, which is two a map entry */
    struct slice text; /* of a string, or of a line such as a status, an error or a double */
    struct slice elements; /* of an array, set, map or push, for reply_next() */
    struct slice wire;     /* all of its bytes */
};

/* Takes the first value off `bytes`. If there is no whole value, returns false and gives one whose
 * type is 0. */
bool reply_next(struct slice *bytes, struct reply *reply);

/* The value at this index among `bytes`, or one whose type is 0. */
struct reply reply_at(struct slice bytes, size_t index);

/* The value after the string `name` in a map, or in an array of names and values. */
struct reply reply_field(struct reply map, const char *name);

static inline bool reply_failed(struct reply reply)
{
    return reply.type == '-' || reply.type == '!';
}
