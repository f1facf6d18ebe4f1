#include "common/metrics/tally.h"

#include <jansson.h>
#include <math.h>

#include "common/memory.h"

#define DECADE(first)                                                                              \
    (first), (first)*15 / 10, (first)*25 / 10, (first)*35 / 10, (first)*5, (first)*7

/* The JSON form has these, and then a bucket's index and its count, again and again. */
enum {
    FIELD_CALLS,
    FIELD_ERRORS,
    FIELD_SPLIT,
    FIELD_TOTAL,
    FIELD_COUNT,
};

const uint32_t tally_bounds_us[TALLY_BOUND_COUNT] = {
    DECADE(10), DECADE(100), DECADE(1000), DECADE(10000), DECADE(100000), DECADE(1000000), 10000000,
};

void tally_add_duration(struct tally *tally, uint32_t duration_us, double weight)
{
    size_t bucket = 0;
    while (bucket < TALLY_BOUND_COUNT && duration_us > tally_bounds_us[bucket])
        bucket++;
    tally->buckets[bucket] += weight;
    tally->total_us += duration_us * weight;
}

void tally_add(struct tally *tally, const struct tally *other, double scale)
{
    tally->calls += other->calls * scale;
    tally->errors += other->errors * scale;
    tally->split += other->split * scale;
    tally->total_us += other->total_us * scale;
    for (size_t bucket = 0; bucket < TALLY_BUCKET_COUNT; bucket++)
        tally->buckets[bucket] += other->buckets[bucket] * scale;
}

bool tally_is_empty(const struct tally *tally)
{
    return tally->calls == 0 && tally->errors == 0 && tally->total_us == 0;
}

double tally_percentile_us(const struct tally *tally, double share)
{
    double count = 0;
    for (size_t bucket = 0; bucket < TALLY_BUCKET_COUNT; bucket++)
        count += tally->buckets[bucket];
    if (count <= 0)
        return NAN;
    double rank = share * count, low = 0;
    for (size_t bucket = 0; bucket < TALLY_BOUND_COUNT; bucket++) {
        double within = tally->buckets[bucket], high = tally_bounds_us[bucket];
        if (within > 0 && rank <= within)
            return low + (high - low) * rank / within;
        rank -= within;
        low = high;
    }
    return low;
}

static void append(json_t *array, double number)
{
    json_array_append_new(array, json_integer(llround(number)));
}

json_t *tally_to_json(const struct tally *tally)
{
    json_t *array = memory_require(json_array());
    append(array, tally->calls);
    append(array, tally->errors);
    append(array, tally->split);
    append(array, tally->total_us);
    for (size_t bucket = 0; bucket < TALLY_BUCKET_COUNT; bucket++) {
        if (tally->buckets[bucket] > 0) {
            append(array, (double)bucket);
            append(array, tally->buckets[bucket]);
        }
    }
    return array;
}

static double count_at(const json_t *array, size_t index)
{
    return fmax((double)json_integer_value(json_array_get(array, index)), 0);
}

struct tally tally_from_json(const json_t *array)
{
    struct tally tally = {.calls = count_at(array, FIELD_CALLS),
                          .errors = count_at(array, FIELD_ERRORS),
                          .split = count_at(array, FIELD_SPLIT),
                          .total_us = count_at(array, FIELD_TOTAL)};
    for (size_t index = FIELD_COUNT; index + 1 < json_array_size(array); index += 2) {
        double bucket = count_at(array, index);
        if (bucket < TALLY_BUCKET_COUNT)
            tally.buckets[(size_t)bucket] = count_at(array, index + 1);
    }
    return tally;
}
