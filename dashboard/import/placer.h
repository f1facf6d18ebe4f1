/* Puts the keys of a snapshot in the cluster. A big one is built under a scratch name of its slot,
 * which expires unless it is tended, and takes its own name in one step. */
#pragma once

#include "dashboard/import/landing.h"
#include "dashboard/snapshot/snapshot.h"

enum {
    PLACER_KEY_OVERHEAD = 80, /* bytes of a server's memory, about; likewise the next */
    PLACER_ARGUMENT_OVERHEAD = 40,
};

/* Set the first two, and zero the rest. Other sinks may embed it. */
struct placer {
    struct landing *landing;
    bool is_afresh; /* the source had these keys just now, whatever their deadlines say */

    const struct snapshot_key *key; /* the big one that is being built */
    bool is_skipping, has_begun;
};

/* It has no `auxiliary`. */
struct snapshot_sink placer_sink(struct placer *placer);

struct snapshot_options placer_options(const struct landing *landing);

/* Whether the cluster's servers can hold such a key. */
bool placer_check(const struct landing *landing, const struct snapshot_key *key,
                  struct error *error);

bool placer_has_expired(const struct landing *landing, const struct snapshot_key *key);

static inline struct stored_key placer_key(const struct snapshot_key *key)
{
    return (struct stored_key){key->database, key->name};
}
