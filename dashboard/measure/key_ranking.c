#include "dashboard/measure/key_ranking.h"

#include <sys/param.h>

#include "common/memory.h"
#include "common/metrics/key_text.h"

/* Of two that are as cold as each other, the bigger is of more interest. */
static bool outranks(const struct key_ranking *ranking, const struct found_key *key,
                     const struct found_key *other)
{
    if (ranking->is_by_cold && key->idle_s != other->idle_s)
        return key->idle_s > other->idle_s;
    if (ranking->is_by_cold && key->frequency != other->frequency)
        return key->frequency < other->frequency;
    return key->bytes > other->bytes;
}

static struct slice name_of(const struct found_key *key)
{
    return (struct slice){key->name, MIN(key->length, sizeof(key->name))};
}

static bool is_same(const struct found_key *key, const struct found_key *other)
{
    return key->slot == other->slot && key->database == other->database &&
           key->length == other->length && slice_equal(name_of(key), name_of(other));
}

void key_ranking_offer(struct key_ranking *ranking, const struct found_key *key)
{
    struct found_key *keys = ranking->keys;
    if (ranking->count == KEY_RANKING_LENGTH && !outranks(ranking, key, &keys[ranking->count - 1]))
        return;
    size_t gap = 0;
    while (gap < ranking->count && !is_same(key, &keys[gap]))
        gap++;
    if (gap == KEY_RANKING_LENGTH)
        gap--;
    ranking->count = MAX(ranking->count, gap + 1);
    for (; gap > 0 && outranks(ranking, key, &keys[gap - 1]); gap--)
        keys[gap] = keys[gap - 1];
    for (; gap + 1 < ranking->count && outranks(ranking, &keys[gap + 1], key); gap++)
        keys[gap] = keys[gap + 1];
    keys[gap] = *key;
}

static json_t *number_or_null(int64_t number)
{
    return number == KEY_UNKNOWN ? json_null() : json_integer(number);
}

json_t *key_ranking_to_json(const struct key_ranking *ranking)
{
    json_t *list = memory_require(json_array());
    for (const struct found_key *key = ranking->keys; key < ranking->keys + ranking->count; key++)
        json_array_append_new(
            list,
            json_pack("{so sI si si si so sI so so}", "key", key_text(name_of(key)), "key_length",
                      (json_int_t)key->length, "database", key->database, "slot", (int)key->slot,
                      "group", key->group, "type", key_text(slice_of(key->type)), "bytes",
                      (json_int_t)key->bytes, "idle_s", number_or_null(key->idle_s), "frequency",
                      number_or_null(key->frequency)));
    return list;
}
