#include "proxy/cluster/tangle.h"

#include "proxy/routing/effect.h"

enum {
    FIRST_CAPACITY = 64,
    LARGEST_CAPACITY = 4096,
    MIXED = 0, /* as a company: several, or a transaction */
};

struct knot {
    uint32_t key : 31; /* 0 if the place is free */
    uint32_t is_written : 1;
    uint32_t company; /* stands for all the keys of the commands that named it */
};

/* An open-addressed table that is at most half full. */
struct tangle {
    size_t count, capacity;
    bool has_overflowed;
    struct knot knots[];
};

static uint32_t hash_of(struct slice key)
{
    uint64_t hash = slice_hash(SLICE_HASH_START, key);
    return (uint32_t)(hash ^ hash >> 31) >> 1 | 1;
}

static size_t place_of(const struct tangle *tangle, uint32_t key)
{
    size_t place = key >> 1;
    while (tangle->knots[place &= tangle->capacity - 1].key && tangle->knots[place].key != key)
        place++;
    return place;
}

static uint32_t company_of(const struct call *call, const struct command_keys *keys)
{
    uint32_t company = 0;
    EACH_KEY (index, *keys)
        company = company * 0x9e3779b1 + hash_of(call->arguments[index]);
    return company;
}

static struct tangle *grow(struct tangle *old)
{
    size_t capacity = old ? 4 * old->capacity : FIRST_CAPACITY;
    struct tangle *tangle = memory_new(1, sizeof(*tangle) + capacity * sizeof(struct knot));
    tangle->capacity = capacity;
    tangle->count = old ? old->count : 0;
    for (size_t index = 0; old && index < old->capacity; index++)
        if (old->knots[index].key)
            tangle->knots[place_of(tangle, old->knots[index].key)] = old->knots[index];
    free(old);
    return tangle;
}

static void tie(struct session *session, uint32_t key, uint32_t company, bool writes)
{
    struct tangle *tangle = session->tangle;
    if (2 * tangle->count >= tangle->capacity) {
        tangle->has_overflowed = tangle->capacity == LARGEST_CAPACITY;
        if (tangle->has_overflowed)
            return;
        tangle = session->tangle = grow(tangle);
    }
    struct knot *knot = &tangle->knots[place_of(tangle, key)];
    tangle->count += !knot->key;
    knot->company = !knot->key || knot->company == company ? company : MIXED;
    knot->key = key;
    knot->is_written |= writes;
}

void tangle_note(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    const struct call *call = invocation->call;
    struct command_keys keys;
    command_keys(invocation->command, call->arguments, call->count, &keys);
    if (keys.range_count == 0 ||
        (keys.range_count == 1 && keys.ranges[0].count == 1 && !invocation->batches))
        return;
    if (session->tangle && !session->is_tangled) {
        memset(session->tangle->knots, 0, session->tangle->capacity * sizeof(struct knot));
        session->tangle->count = 0;
        session->tangle->has_overflowed = false;
    } else if (!session->tangle) {
        session->tangle = grow(NULL);
    }
    session->is_tangled = true;
    uint32_t company = invocation->batches ? MIXED : company_of(call, &keys);
    bool writes = effect_of(invocation->command) != EFFECT_READ;
    EACH_KEY (index, keys)
        tie(session, hash_of(call->arguments[index]), company, writes);
}

bool tangle_must_wait(const struct session *session, const struct command *command,
                      const struct call *call)
{
    const struct tangle *tangle = session->tangle;
    if (tangle->has_overflowed)
        return true;
    struct command_keys keys;
    command_keys(command, call->arguments, call->count, &keys);
    bool writes = effect_of(command) != EFFECT_READ;
    uint32_t company = MIXED;
    EACH_KEY (index, keys) {
        const struct knot *knot = &tangle->knots[place_of(tangle, hash_of(call->arguments[index]))];
        if (!knot->key || !(writes || knot->is_written))
            continue;
        if (company == MIXED && !session->transaction)
            company = company_of(call, &keys);
        if (company == MIXED || knot->company != company)
            return true;
    }
    return false;
}
