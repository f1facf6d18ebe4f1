/* What a read of set or sorted-set algebra asks for, and the form of its reply. It does no I/O, and
 * judges nothing: the error for a call that it does not understand is a server's to give. */
#pragma once

#include "common/resp/call.h"
#include "proxy/spanning/combination.h"

struct formula {
    struct combination combination; /* with an input for each key; the owner releases it */
    bool only_counts, shows_scores;
    int64_t limit; /* of the count, or 0 for none */
};

/* Fills a zeroed formula from a call of the command `name`, which has `key_count` keys, and
 * options from the argument `first_option` on. Returns whether it understood all of the options. */
bool formula_read(struct formula *formula, const char *name, const struct call *call,
                  size_t first_option, size_t key_count);

/* Computes the result from the members that have been added, and appends the reply. */
void formula_answer(struct formula *formula, struct buffer_pool *pool, struct rope *reply,
                    int protocol);
