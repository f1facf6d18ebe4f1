/* What is counted of one command or one group. A plain value. Its numbers are doubles, so that a
 * tally can hold rates as well as totals. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    TALLY_BOUND_COUNT = 37,
    TALLY_BUCKET_COUNT = TALLY_BOUND_COUNT + 1,
};

/* The longest duration in each bucket but the last: six to a decade, from 10 µs to 10 s. */
extern const uint32_t tally_bounds_us[TALLY_BOUND_COUNT];

struct tally {
    double calls, errors, split;
    double total_us; /* of the calls in the buckets */
    double buckets[TALLY_BUCKET_COUNT];
};

/* Adds a duration that stands for `weight` calls. */
void tally_add_duration(struct tally *tally, uint32_t duration_us, double weight);

void tally_add(struct tally *tally, const struct tally *other, double scale);

bool tally_is_empty(const struct tally *tally);

/* The duration that `share` of the timed calls did not pass, or NAN if none was timed. */
double tally_percentile_us(const struct tally *tally, double share);

/* As an array of integers, from which empty buckets are left out. */
struct json_t *tally_to_json(const struct tally *tally);

/* What is missing or of another type counts as 0, and so does all of NULL. */
struct tally tally_from_json(const struct json_t *array);
