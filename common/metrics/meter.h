/* What one thread counts as it serves requests. Only that thread calls these functions; a collector
 * (collector.h) reads the meter from another, and neither waits for the other.
 *
 * Calls, errors and slots are counted exactly. Durations and keys come from a sample, which each
 * command draws for itself: all of its first calls in a second, and then ever fewer, each standing
 * for those since the last. So a rare command is always timed, and a busy one costs little. */
#pragma once

#include <stdatomic.h>

#include "common/command/command.h"
#include "common/resp/call.h"
#include "common/slot.h"

/* A build without the counting is what the benchmark of its cost compares with. */
#ifdef KEYWAY_UNMEASURED
#define METER_IS_ON false
#else
#define METER_IS_ON true
#endif

enum {
    METER_KEY_SIZE = 128,   /* of a longer key, only so much is kept */
    METER_RING_SIZE = 2048, /* samples that can wait for the collector; more are dropped */
    METER_FAILED = 1 << 15,
    METER_NO_SLOT = SLOT_COUNT,
};

/* What a request carries from its start to its end. It begins zeroed. */
struct meter_stamp {
    uint32_t started_us; /* wraps */
    uint16_t command;    /* its index plus one; 0 if it was not counted */
    /* The calls that its duration stands for, with METER_FAILED if the reply is an error. Unless
     * this is 0, meter_end() is due. */
    uint16_t notes;
};

struct meter_row {
    _Atomic uint64_t calls;
    /* The call to sample next. The collector zeroes it once a second, to begin the sample anew. */
    _Atomic uint64_t next_sample;
    _Atomic uint64_t errors, split;
    uint32_t stride, seen; /* calls before that sample, and since the second began */
};

struct timing_sample {
    uint32_t duration_us;
    uint16_t command, slot, weight;
};

struct key_sample {
    float weight; /* the operations that it stands for */
    int32_t database;
    uint32_t length; /* of the whole key */
    uint16_t slot;
    bool is_write;
    char name[METER_KEY_SIZE];
};

/* The meter's thread advances `written`, and the collector `taken`. */
struct meter_ring {
    _Atomic uint32_t written, taken;
};

struct meter {
    _Atomic uint32_t slot_operations[SLOT_COUNT], slot_errors[SLOT_COUNT]; /* they wrap */
    struct meter_ring timing_ring, key_ring;
    struct timing_sample timings[METER_RING_SIZE];
    struct key_sample keys[METER_RING_SIZE];
    uint64_t random;
    struct meter_row rows[]; /* by command_index() */
};

/* A call that is in the sample. */
struct meter_call {
    const struct command *command; /* may be NULL, or not fit the call */
    const struct call *call;
    int database;
    bool is_sharded; /* the database */
    bool is_queued;  /* in a transaction, so its reply says nothing of its duration */
    bool is_trusted; /* or else it is about to be refused, and its keys are not to be shown */
};

/* There is one writer, so this needs no locked instruction. */
#define METER_ADD(counter, amount)                                                                 \
    atomic_store_explicit((counter),                                                               \
                          atomic_load_explicit((counter), memory_order_relaxed) + (amount),        \
                          memory_order_relaxed)

/* The caller frees it. */
struct meter *meter_new(void);

/* Counts a call. If this returns true, meter_sample() is due. */
static inline bool meter_count(struct meter *meter, struct meter_stamp *stamp,
                               const struct command *command)
{
    if (!METER_IS_ON)
        return false;
    size_t index = command_index(command);
    struct meter_row *row = &meter->rows[index];
    stamp->command = (uint16_t)(index + 1);
    uint64_t calls = atomic_load_explicit(&row->calls, memory_order_relaxed) + 1;
    atomic_store_explicit(&row->calls, calls, memory_order_relaxed);
    return __builtin_expect(calls >= atomic_load_explicit(&row->next_sample, memory_order_relaxed),
                            false);
}

void meter_sample(struct meter *meter, struct meter_stamp *stamp, const struct meter_call *call);

/* Counts an operation on the slot of a call's first key. The sample accounts for its other slots.
 */
static inline void meter_count_slot(struct meter *meter, unsigned slot)
{
    if (METER_IS_ON)
        METER_ADD(&meter->slot_operations[slot], 1);
}

static inline void meter_count_split(struct meter *meter, const struct command *command)
{
    if (METER_IS_ON)
        METER_ADD(&meter->rows[command_index(command)].split, 1);
}

/* The reply is whole. `slot` is METER_NO_SLOT unless the request was for exactly one. */
void meter_end(struct meter *meter, const struct meter_stamp *stamp, unsigned slot);
