/* Finds the keys that come up most in a sample, in fixed memory. Each key belongs to one small set
 * of places, where a newcomer replaces the key with the least weight and inherits that weight as
 * its doubt. So a key that has more than a place's share of its set's weight is never lost. A plain
 * value, which is empty when zeroed. */
#pragma once

#include "common/metrics/meter.h"

enum {
    HOT_KEYS_SETS = 64,
    HOT_KEYS_SET_SIZE = 8,
    HOT_KEYS_PLACES = HOT_KEYS_SETS * HOT_KEYS_SET_SIZE,
};

struct hot_key {
    struct key_sample key; /* its first sample */
    double weight, writes; /* since it took the place */
    double doubt;
    uint32_t samples; /* 0 for a free place */
    uint32_t hash;
};

struct hot_keys {
    struct hot_key places[HOT_KEYS_PLACES];
};

void hot_keys_add(struct hot_keys *table, const struct key_sample *sample);

/* Sums two tables into `ranked`, which has room for both, heaviest first. Leaves out the keys that
 * may be there by the luck of a few samples. Returns how many there are. */
size_t hot_keys_rank(const struct hot_keys *one, const struct hot_keys *other,
                     struct hot_key *ranked);
