/* Makes one reply out of several servers' replies to the parts of a command. */
#pragma once

#include "common/command/command.h"
#include "proxy/relay/request.h"

struct merge_part {
    struct request *request; /* answered */
    size_t key_count;
};

struct merge {
    enum command_merge rule;
    size_t part_count;
    struct merge_part *parts;
    size_t key_count;
    uint16_t *key_parts; /* for each key in the order asked for, the index of its part */
};

static inline bool merge_is_known(enum command_merge rule)
{
    return rule == MERGE_SAME || rule == MERGE_SUM || rule == MERGE_KEY_ORDER;
}

/* Appends to `reply`, using up the parts' replies. False, with nothing appended, if one of them
 * is not of the kind that the rule needs. */
bool merge_replies(struct buffer_pool *pool, const struct merge *merge, struct rope *reply);
