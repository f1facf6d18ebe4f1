/* What a witness, which is any proxy or dashboard, says in its record of the servers. It has lost
 * one that refuses connections, or has been silent for `down-after-ms`. Any answer is a sign of
 * life, even -BUSY or -LOADING; a connection that merely ends is neither. */
#pragma once

#include <jansson.h>

#include "common/net/address.h"

struct testimony {
    uint64_t roll_call;          /* the topology's, which shows that the witness is running */
    const struct address **lost; /* masters first, since a record has room for only so many */
    size_t lost_count;
};

/* Sets or removes the record's fields "roll_call" and "lost". Returns whether that changed it. */
bool testimony_write(json_t *record, const struct testimony *testimony);

uint64_t testimony_roll_call(const json_t *record);
bool testimony_has_lost(const json_t *record, const struct address *address);
