/* Bytes that are read once, in order, by a thread that may wait for them. Whoever supplies them
 * embeds this struct. */
#pragma once

#include "common/error.h"
#include "common/slice.h"

struct intake {
    const char *next, *end; /* those at hand; a reader advances `next` */
    /* Called when none is at hand. Waits until some are, in place of the earlier ones. At the end
     * of the input it fails. */
    bool (*refill)(struct intake *intake, struct error *error);
};

/* Takes from 1 to `most` bytes, which are valid until the next refill. */
static inline bool intake_take(struct intake *intake, size_t most, struct slice *bytes,
                               struct error *error)
{
    if (intake->next == intake->end && !intake->refill(intake, error))
        return false;
    size_t at_hand = intake->end - intake->next;
    *bytes = (struct slice){intake->next, at_hand < most ? at_hand : most};
    intake->next += bytes->length;
    return true;
}
