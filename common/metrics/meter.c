#include "common/metrics/meter.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"

enum {
    STRIDE_GROWTH = 64, /* the mean stride grows by one for so many calls in a second */
    LONGEST_MEAN_STRIDE = 512,
    MOST_FURTHER_KEYS = 8, /* whose slots are worked out for one sample */
};

struct meter *meter_new(void)
{
    struct meter *meter =
        memory_new(1, sizeof(*meter) + (command_count() + 1) * sizeof(struct meter_row));
    arc4random_buf(&meter->random, sizeof(meter->random));
    return meter;
}

/* Below `limit`, from the high bits of a linear congruential generator. */
static uint32_t draw(struct meter *meter, uint32_t limit)
{
    meter->random = meter->random * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)((meter->random >> 32) * limit >> 32);
}

/* Returns the present sample's weight. Strides are random, or one could keep step with a client
 * that goes round its keys. */
static uint16_t plan_next_sample(struct meter *meter, struct meter_row *row)
{
    if (atomic_load_explicit(&row->next_sample, memory_order_relaxed) == 0) {
        row->stride = 1;
        row->seen = 0;
    }
    uint16_t weight = (uint16_t)row->stride;
    row->seen = MIN(row->seen + weight, STRIDE_GROWTH * (LONGEST_MEAN_STRIDE - 1));
    row->stride = 1 + draw(meter, 1 + 2 * (row->seen / STRIDE_GROWTH));
    atomic_store_explicit(&row->next_sample,
                          atomic_load_explicit(&row->calls, memory_order_relaxed) + row->stride,
                          memory_order_relaxed);
    return weight;
}

/* Finds the place for a sample, which ring_publish() then hands over. */
static bool ring_has_room(const struct meter_ring *ring, size_t *place)
{
    uint32_t written = atomic_load_explicit(&ring->written, memory_order_relaxed);
    *place = written % METER_RING_SIZE;
    return written - atomic_load_explicit(&ring->taken, memory_order_acquire) < METER_RING_SIZE;
}

static void ring_publish(struct meter_ring *ring)
{
    atomic_store_explicit(&ring->written,
                          atomic_load_explicit(&ring->written, memory_order_relaxed) + 1,
                          memory_order_release);
}

static struct slice key_at(const struct call *call, const struct command_keys *keys, size_t index)
{
    const struct key_range *range = keys->ranges;
    for (; index >= range->count; range++)
        index -= range->count;
    return call->arguments[range->first + index * range->step];
}

/* Looks at a few keys of a long call, evenly spaced from a random one. */
static void count_further_slots(struct meter *meter, const struct call *call,
                                const struct command_keys *keys, size_t count, uint16_t weight)
{
    unsigned first = slot_of_key(key_at(call, keys, 0));
    uint32_t step = (uint32_t)howmany(count - 1, MOST_FURTHER_KEYS);
    for (size_t index = 1 + draw(meter, step); index < count; index += step) {
        unsigned slot = slot_of_key(key_at(call, keys, index));
        if (slot != first)
            METER_ADD(&meter->slot_operations[slot], weight * step);
    }
}

static void sample_keys(struct meter *meter, const struct meter_call *call, uint16_t weight)
{
    struct command_keys keys;
    command_keys(call->command, call->call->arguments, call->call->count, &keys);
    size_t count = 0, place;
    for (size_t range = 0; range < keys.range_count; range++)
        count += keys.ranges[range].count;
    if (count > 1 && call->is_sharded)
        count_further_slots(meter, call->call, &keys, count, weight);
    if (count == 0 || call->command->flags & COMMAND_PUBSUB ||
        !ring_has_room(&meter->key_ring, &place))
        return;

    struct slice key = key_at(call->call, &keys, draw(meter, (uint32_t)count));
    struct key_sample *sample = &meter->keys[place];
    sample->weight = (float)weight * (float)count;
    sample->database = call->database;
    sample->length = (uint32_t)key.length;
    sample->slot = call->is_sharded ? slot_of_key(key) : slot_of_database(call->database);
    sample->is_write = call->command->flags & COMMAND_WRITE;
    memcpy(sample->name, key.data, MIN(key.length, METER_KEY_SIZE));
    ring_publish(&meter->key_ring);
}

static bool is_well_formed(const struct command *command, const struct call *call)
{
    return command && (command->arity < 0 ? call->count >= (size_t)-command->arity
                                          : call->count == (size_t)command->arity);
}

void meter_sample(struct meter *meter, struct meter_stamp *stamp, const struct meter_call *call)
{
    uint16_t weight = plan_next_sample(meter, &meter->rows[stamp->command - 1]);
    if (!call->is_trusted || !is_well_formed(call->command, call->call))
        return;
    sample_keys(meter, call, weight);
    /* A wait that the client has asked for is no latency. */
    if (call->is_queued || command_blocks(call->command, call->call->arguments, call->call->count))
        return;
    stamp->notes = weight;
    stamp->started_us = (uint32_t)clock_read_us(CLOCK_MONOTONIC);
}

void meter_end(struct meter *meter, const struct meter_stamp *stamp, unsigned slot)
{
    if (stamp->command == 0)
        return;
    uint16_t command = stamp->command - 1, weight = stamp->notes & ~METER_FAILED;
    if (stamp->notes & METER_FAILED) {
        METER_ADD(&meter->rows[command].errors, 1);
        if (slot != METER_NO_SLOT)
            METER_ADD(&meter->slot_errors[slot], 1);
    }
    size_t place;
    if (weight == 0 || !ring_has_room(&meter->timing_ring, &place))
        return;
    uint32_t duration_us = (uint32_t)clock_read_us(CLOCK_MONOTONIC) - stamp->started_us;
    meter->timings[place] = (struct timing_sample){duration_us, command, (uint16_t)slot, weight};
    ring_publish(&meter->timing_ring);
}
