/* Replaces or deletes the copy that a rename has written, unless another client has changed it. A
 * script does that, so nothing comes between the comparison and the write. */
#pragma once

#include "proxy/spanning/carrier.h"

struct revision_value {
    struct slice payload; /* from DUMP; empty if there is no such key */
    int64_t deadline;     /* in milliseconds since 1970, or 0 for none */
};

/* Asks one question. Its answer is 1 if the key held `copied` and now holds `latest`, or 0 if it
 * held something else and was left alone. */
void revision_ask(struct job *job, const struct place *place, const struct revision_value *copied,
                  const struct revision_value *latest);
