/* What an errand's thread holds while it copies: its connections, and what it must remember of the
 * keys until the commit. The functions that work on it are in estimate.c, seed.c, replay.c and
 * mend.c, in the order in which they are used. */
#pragma once

#include "dashboard/move/target.h"
#include "dashboard/move/treaty.h"
#include "dashboard/transfer/link.h"

struct copy {
    struct errand *errand;
    struct channel *source; /* the master, wherever the snapshot comes from */
    struct link *link;
    struct treaty *treaty;  /* during the handover, in native mode */
    struct target *targets; /* by index of part */
    int64_t source_keys;    /* at the start, moving or not */
    int64_t source_swaps;   /* at the start */

    struct ledger *copied; /* every moving key of a sharded database; NULL if there were too many */
    struct ledger *streams; /* whose groups' counts of read entries may be wrong */
    bool has_met_streams;   /* before that list was last emptied */
    struct key_set
        spoiled; /* that the stream cannot keep right, so they are copied again in the hold */
};

/* NULL if the key stays. */
static inline struct target *copy_target_of(const struct copy *copy, struct stored_key key)
{
    size_t part = errand_part_of(copy->errand, key);
    return part == ERRAND_NO_PART ? NULL : &copy->targets[part];
}

/* Samples the source, and if it `judges`, refuses a target that clearly has no room. */
bool copy_estimate(struct copy *copy, bool judges, struct error *error);

/* Restores the snapshot's moving keys on the targets. */
bool copy_seed(struct copy *copy, struct error *error);

/* Applies the stream up to where the source is now, and waits for the targets to have run it. Gives
 * up at `deadline_ms`, which is no failure. */
bool copy_replay(struct copy *copy, int64_t deadline_ms, bool *has_arrived, struct error *error);

bool copy_spoil(struct copy *copy, struct stored_key key, struct error *error);

/* A stream carries XREADGROUP without its effect on `entries-read`. This puts that right for the
 * groups that have not been read from since. */
bool copy_mend_streams(struct copy *copy, struct error *error);

/* Copies the spoiled keys, with their true deadlines, and the libraries that a target lacks. The
 * slots must be held. */
bool copy_mend_rest(struct copy *copy, struct error *error);
