#include "proxy/keyspace/key_list.h"

#include "common/memory.h"
#include "common/resp/encode.h"
#include "common/resp/reply.h"
#include "common/resp/reply_framer.h"
#include "common/scratch.h"

bool key_filter_passes(struct key_filter filter, struct slice key)
{
    if (scratch_is_named_in(key))
        return false;
    if (!filter.topology)
        return true;
    unsigned slot = slot_of_key(key);
    /* A key that moves by itself is at its new node before its slot is. */
    bool is_original = filter.topology->owners[slot] == filter.group ||
                       (filter.topology->mode == TOPOLOGY_NATIVE &&
                        !topology_leaves_copies(topology_move_of(filter.topology, slot),
                                                filter.topology->groups[filter.group].id));
    return is_original && (filter.age_limit == 0 || filter.topology->ages[slot] < filter.age_limit);
}

/* Takes at most `most` keys that lie whole in the first segment, up to and including the first that
 * is left out. Returns how many. */
static int64_t take_run(struct buffer_pool *pool, struct key_list *list, struct rope *reply,
                        struct key_filter filter, int64_t most)
{
    struct slice bytes = {reply->head->data, reply->head->length};
    size_t kept = 0, dropped = 0;
    int64_t taken = 0;
    struct reply key;
    for (; taken < most && !dropped && reply_next(&bytes, &key) && key.type == '$'; taken++) {
        if (key_filter_passes(filter, key.text)) {
            kept += key.wire.length;
            list->count++;
        } else {
            dropped = key.wire.length;
        }
    }
    rope_move(pool, &list->keys, reply, kept);
    rope_drop(pool, reply, dropped);
    return taken;
}

/* For a key that lies in several segments. Returns how many it took. */
static int64_t take_divided(struct buffer_pool *pool, struct key_list *list, struct rope *reply,
                            struct key_filter filter)
{
    struct rope key = {0};
    rope_move(pool, &key, reply, reply_first_size(reply));
    rope_flatten(pool, &key);
    int64_t taken = key.head ? take_run(pool, list, &key, filter, 1) : 0;
    rope_clear(pool, &key);
    return taken;
}

bool key_list_take(struct buffer_pool *pool, struct key_list *list, struct rope *reply,
                   struct key_filter filter)
{
    int64_t left;
    size_t size;
    if (!reply_header(reply, '*', &left, &size))
        return false;
    rope_drop(pool, reply, size);
    while (left > 0 && reply->head) {
        int64_t taken = take_run(pool, list, reply, filter, left);
        if (taken == 0)
            taken = take_divided(pool, list, reply, filter);
        if (taken == 0)
            return false;
        left -= taken;
    }
    return left == 0;
}

void key_list_encode(struct buffer_pool *pool, struct rope *reply, struct key_list *list)
{
    encode_header(pool, reply, '*', (int64_t)list->count);
    rope_move(pool, reply, &list->keys, list->keys.length);
    list->count = 0;
}

uint16_t *key_list_sources(const struct topology *topology, size_t *count)
{
    uint16_t *groups = memory_new(topology->group_count, sizeof(*groups));
    *count = 0;
    for (size_t group = 0; group < topology->group_count; group++)
        if (topology->groups[group].has_slots || topology->mode == TOPOLOGY_NATIVE)
            groups[(*count)++] = (uint16_t)group;
    return groups;
}
