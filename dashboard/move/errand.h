/* One try at some moves off one source, which share a snapshot and a commit: what the mover and the
 * thread that runs them both see. The mover fills it in; after that only atomics change until the
 * thread has ended, except where a field says otherwise. */
#pragma once

#include "coord/topology.h"
#include "dashboard/transfer/halt.h"
#include "dashboard/transfer/key_set.h"
#include "dashboard/transfer/spool.h"

enum {
    ERRAND_NO_PART = UINT16_MAX
};

/* One move. No two of an errand have the same target. */
struct errand_part {
    const struct topology_move *move;
    const struct topology_group *target;
    size_t live_replicas; /* the target's that were not down at the start */
    unsigned slot;        /* one of its slots */
    char target_run[41];  /* the thread's, and read while it waits for an edit */
    _Atomic uint64_t keys, bytes, expected_keys;
};

enum errand_result {
    ERRAND_FAILED,    /* another try may succeed */
    ERRAND_OVERTAKEN, /* by ordinary events, such as a FLUSHALL; not a sign of a fault */
    ERRAND_REFUSED,   /* another try would end in the same way */
    ERRAND_DONE,
};

struct errand {
    struct topology *topology; /* at the start */
    const struct topology_group *source;
    const struct address *snapshot_server; /* the source's master or a replica */
    size_t part_count;
    struct errand_part *parts;
    uint16_t part_of_slot[SLOT_COUNT]; /* the thread's */
    bool is_by_key;                    /* see struct topology_move */
    uint64_t sharded;                  /* a bit for each sharded database */
    struct spool_options spool;
    unsigned failures, setbacks; /* earlier tries that failed, and that did not succeed */

    struct halt halt;
    _Atomic int64_t rate_limit;
    _Atomic uint64_t overdue_epoch; /* a proxy that has not applied this one is not waited for */
    _Atomic uint64_t lag_bytes;
    _Atomic int64_t left_ms, hold_us;
    atomic_bool has_left_copies; /* on the source, since the target may have lost its own */

    /* The thread's. */
    bool has_arrived[SLOT_COUNT]; /* key by key; read while the thread waits for an edit */
    enum errand_result result;
    struct error problem; /* unless it is done */
};

/* It then has one part, since each target commits by itself. */
static inline bool errand_is_native(const struct errand *errand)
{
    return errand->topology->mode == TOPOLOGY_NATIVE;
}

static inline bool errand_has_slot(const struct errand *errand, unsigned slot)
{
    return errand->part_of_slot[slot] != ERRAND_NO_PART;
}

static inline bool errand_is_sharded(const struct errand *errand, int database)
{
    return database < 64 && errand->sharded >> database & 1;
}

static inline unsigned errand_slot_of(const struct errand *errand, struct stored_key key)
{
    return errand_is_sharded(errand, key.database) ? slot_of_key(key.name)
                                                   : slot_of_database(key.database);
}

/* The index of the part that the key moves with, or ERRAND_NO_PART. */
static inline size_t errand_part_of(const struct errand *errand, struct stored_key key)
{
    return errand->part_of_slot[errand_slot_of(errand, key)];
}

/* Sets the result. Is false, as error_set() is. */
static inline bool errand_end(struct errand *errand, enum errand_result result)
{
    errand->result = result;
    return false;
}
