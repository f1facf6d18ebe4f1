/* Which of a transaction's batches a request joins. */
#include "proxy/transaction/batch.h"

enum {
    BUCKETS = 128
};

void batches_init(struct batches *batches, struct station *station, struct request *whole,
                  struct dialect dialect, void (*answered)(struct batches *batches))
{
    *batches = (struct batches){
        .station = station,
        .whole = whole,
        .dialect = dialect,
        .sharded = station->router.sharded,
        .is_by_slot = station->router.has_stock,
        .answered = answered,
    };
    STAILQ_INIT(&batches->each);
}

void batches_clear(struct batches *batches)
{
    for (struct batch *batch = STAILQ_FIRST(&batches->each), *next; batch; batch = next) {
        next = STAILQ_NEXT(batch, link);
        rope_clear(request_pool(batches->whole), &batch->commands);
        lease_return(&batch->own_lease);
        free(batch->failure);
        free(batch);
    }
    free(batches->buckets);
}

static struct batch *add_batch(struct batches *batches, size_t group)
{
    const struct router *router = &batches->station->router;
    struct dialect dialect = batches->dialect;
    if (router->masters[group]->is_stock)
        dialect.database = 0;
    struct batch *batch = memory_resize(NULL, 1, sizeof(*batch));
    *batch = (struct batch){.batches = batches,
                            .group_id = router->topology->groups[group].id,
                            .master = router->masters[group],
                            .routing = router->relay->routing,
                            .dialect = dialect,
                            .database = dialect.database,
                            .commands.least_buffer = BATCH_USUAL_BYTES};
    STAILQ_INSERT_TAIL(&batches->each, batch, link);
    batches->count++;
    return batch;
}

static bool is_open(const struct batch *batch, int group_id)
{
    return batch->group_id == group_id && batch->outcome == BATCH_UNSENT && !batch->is_sealed &&
           !batch_is_outdated(batch);
}

/* A group's batches run in the order of the list. So a command without keys, such as DBSIZE, keeps
 * its place if it joins the last, and no later command joins an earlier one. */
static struct batch *last_of_group(struct batches *batches, int group_id, bool seals_others)
{
    struct batch *last = NULL, *batch;
    STAILQ_FOREACH (batch, &batches->each, link) {
        if (!is_open(batch, group_id))
            continue;
        if (last && seals_others)
            last->is_sealed = true;
        last = batch;
    }
    return last;
}

/* Most transactions have one slot, and need no buckets. A batch that is sorted again stays in the
 * bucket of the slot that it had. */
static struct batch *batch_of_slot(struct batches *batches, size_t group, int group_id,
                                   unsigned aim)
{
    struct batch *first = STAILQ_FIRST(&batches->each);
    if (first && is_open(first, group_id) && first->aim == aim)
        return first;
    if (first && !batches->buckets)
        batches->buckets = memory_new(BUCKETS, sizeof(struct batch *));
    struct batch **bucket = first ? &batches->buckets[aim % BUCKETS] : NULL;
    for (struct batch *batch = bucket ? *bucket : NULL; batch; batch = batch->next_in_bucket)
        if (batch->aim == aim && is_open(batch, group_id))
            return batch;
    struct batch *batch = batches->has_keyless ? last_of_group(batches, group_id, false) : NULL;
    if (!batch || batch->aim != AIM_SERVER || batch->is_in_bucket)
        batch = add_batch(batches, group);
    batch->aim = aim;
    if (bucket) {
        batch->is_in_bucket = true;
        batch->next_in_bucket = *bucket;
        *bucket = batch;
    }
    return batch;
}

struct batch *batches_for(struct batches *batches, size_t group, unsigned aim)
{
    int group_id = batches->station->router.topology->groups[group].id;
    if (batches->is_by_slot && aim >= AIM_FIRST_SLOT)
        return batch_of_slot(batches, group, group_id, aim);
    struct batch *batch = last_of_group(batches, group_id, batches->is_by_slot && aim != AIM_ANY);
    batches->has_keyless |= !batch && !aim_follows_keys(aim);
    return batch ? batch : add_batch(batches, group);
}
