#include "proxy/pubsub/echoes.h"

#include <stdlib.h>

#include "common/memory.h"

enum {
    FIRST_CAPACITY = 16,
    MUTE_PERIODS = 2,
};

/* In an open-addressed table that is at most half full. */
struct echo {
    uint64_t hash;
    uint64_t count; /* 0 if the place is free */
};

static size_t home_of(const struct echo_table *table, uint64_t hash)
{
    return (hash ^ hash >> 32) & (table->capacity - 1);
}

static struct echo *find(const struct echo_table *table, uint64_t hash)
{
    size_t place = home_of(table, hash);
    while (table->echoes[place].count > 0 && table->echoes[place].hash != hash)
        place = (place + 1) & (table->capacity - 1);
    return &table->echoes[place];
}

static void grow(struct echo_table *table)
{
    struct echo_table old = *table;
    table->capacity = old.capacity ? 2 * old.capacity : FIRST_CAPACITY;
    table->echoes = memory_new(table->capacity, sizeof(*table->echoes));
    for (size_t index = 0; index < old.capacity; index++)
        if (old.echoes[index].count > 0)
            *find(table, old.echoes[index].hash) = old.echoes[index];
    free(old.echoes);
}

/* Those behind a place that has become free are placed again, or a search would stop short. */
static bool take(struct echo_table *table, uint64_t hash)
{
    struct echo *echo = table->count > 0 ? find(table, hash) : NULL;
    if (!echo || echo->count == 0)
        return false;
    if (--echo->count > 0)
        return true;
    table->count--;
    size_t mask = table->capacity - 1;
    for (size_t place = (echo - table->echoes + 1) & mask; table->echoes[place].count > 0;
         place = (place + 1) & mask) {
        struct echo moved = table->echoes[place];
        table->echoes[place].count = 0;
        *find(table, moved.hash) = moved;
    }
    return true;
}

void echoes_expect(struct echoes *echoes, uint64_t hash)
{
    struct echo_table *table = &echoes->newer;
    if (table->count == ECHOES_LIMIT) {
        echoes_clear(echoes);
        echoes->mute_periods = MUTE_PERIODS;
    }
    if (2 * table->count >= table->capacity)
        grow(table);
    struct echo *echo = find(table, hash);
    table->count += echo->count++ == 0;
    echo->hash = hash;
}

bool echoes_swallow(struct echoes *echoes, uint64_t hash)
{
    return take(&echoes->older, hash) || take(&echoes->newer, hash) || echoes->mute_periods > 0;
}

void echoes_age(struct echoes *echoes)
{
    free(echoes->older.echoes);
    echoes->older = echoes->newer;
    echoes->newer = (struct echo_table){0};
    echoes->mute_periods -= echoes->mute_periods > 0;
}

bool echoes_are_pending(const struct echoes *echoes)
{
    return echoes->newer.echoes || echoes->older.echoes || echoes->mute_periods > 0;
}

void echoes_clear(struct echoes *echoes)
{
    free(echoes->newer.echoes);
    free(echoes->older.echoes);
    *echoes = (struct echoes){0};
}
