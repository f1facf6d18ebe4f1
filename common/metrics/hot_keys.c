#include "common/metrics/hot_keys.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    LEAST_SAMPLES = 3
};

/* FNV-1a. The slot tells apart most long keys that begin alike. Keys that are made to collide can
 * only crowd out one set. */
static uint32_t hash_of(const struct key_sample *key)
{
    uint32_t hash = 2166136261U ^ key->slot ^ (uint32_t)key->database << 16;
    for (size_t index = 0; index < MIN(key->length, METER_KEY_SIZE); index++)
        hash = (hash ^ (unsigned char)key->name[index]) * 16777619U;
    return hash ^ hash >> 16;
}

static size_t set_of(uint32_t hash)
{
    return (size_t)(hash % HOT_KEYS_SETS) * HOT_KEYS_SET_SIZE;
}

static bool holds(const struct hot_key *place, const struct key_sample *key, uint32_t hash)
{
    return place->hash == hash && place->samples > 0 && place->key.length == key->length &&
           place->key.slot == key->slot && place->key.database == key->database &&
           memcmp(place->key.name, key->name, MIN(key->length, METER_KEY_SIZE)) == 0;
}

static const struct hot_key *find(const struct hot_keys *table, const struct hot_key *key)
{
    const struct hot_key *set = &table->places[set_of(key->hash)];
    for (const struct hot_key *place = set; place < set + HOT_KEYS_SET_SIZE; place++)
        if (holds(place, &key->key, key->hash))
            return place;
    return NULL;
}

static struct hot_key *take_place(struct hot_keys *table, const struct key_sample *key)
{
    uint32_t hash = hash_of(key);
    struct hot_key *set = &table->places[set_of(hash)], *least = set;
    for (struct hot_key *place = set; place < set + HOT_KEYS_SET_SIZE; place++) {
        if (holds(place, key, hash))
            return place;
        if (place->weight + place->doubt < least->weight + least->doubt)
            least = place;
    }
    *least = (struct hot_key){.key = *key, .doubt = least->weight + least->doubt, .hash = hash};
    return least;
}

void hot_keys_add(struct hot_keys *table, const struct key_sample *sample)
{
    struct hot_key *place = take_place(table, sample);
    place->weight += sample->weight;
    place->writes += sample->is_write ? sample->weight : 0;
    place->samples++;
}

static int compare_weights(const void *left, const void *right)
{
    double first = ((const struct hot_key *)left)->weight;
    double second = ((const struct hot_key *)right)->weight;
    return (first < second) - (first > second);
}

size_t hot_keys_rank(const struct hot_keys *one, const struct hot_keys *other,
                     struct hot_key *ranked)
{
    size_t count = 0;
    for (size_t index = 0; index < HOT_KEYS_PLACES; index++) {
        struct hot_key key = one->places[index];
        const struct hot_key *twin = key.samples > 0 ? find(other, &key) : NULL;
        if (twin) {
            key.weight += twin->weight;
            key.writes += twin->writes;
            key.samples += twin->samples;
        }
        if (key.samples >= LEAST_SAMPLES)
            ranked[count++] = key;
        if (other->places[index].samples >= LEAST_SAMPLES && !find(one, &other->places[index]))
            ranked[count++] = other->places[index];
    }
    qsort(ranked, count, sizeof(*ranked), compare_weights);
    return count;
}
