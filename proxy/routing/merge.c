#include "proxy/routing/merge.h"

#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"

static struct rope *reply_of(const struct merge *merge, size_t part)
{
    return &merge->parts[part].request->reply;
}

static bool pass_on(struct buffer_pool *pool, struct rope *chosen, struct rope *reply)
{
    rope_move(pool, reply, chosen, chosen->length);
    return true;
}

static bool add_up(struct buffer_pool *pool, const struct merge *merge, struct rope *reply)
{
    int64_t sum = 0;
    for (size_t part = 0; part < merge->part_count; part++) {
        int64_t number;
        size_t size;
        if (!reply_header(reply_of(merge, part), ':', &number, &size) ||
            __builtin_add_overflow(sum, number, &sum))
            return false;
    }
    encode_header(pool, reply, ':', sum);
    return true;
}

static bool interleave(struct buffer_pool *pool, const struct merge *merge, struct rope *reply)
{
    size_t total = 0;
    for (size_t part = 0; part < merge->part_count; part++) {
        int64_t count;
        size_t size;
        if (!reply_header(reply_of(merge, part), '*', &count, &size) ||
            (uint64_t)count != merge->parts[part].key_count)
            return false;
        total += reply_of(merge, part)->length;
        rope_drop(pool, reply_of(merge, part), size);
    }
    if (total < ROPE_SHARING_SIZE)
        reply->least_buffer = total;
    encode_header(pool, reply, '*', (int64_t)merge->key_count);
    for (size_t key = 0; key < merge->key_count; key++) {
        struct rope *elements = reply_of(merge, merge->key_parts[key]);
        rope_move(pool, reply, elements, reply_first_size(elements));
    }
    return true;
}

bool merge_replies(struct buffer_pool *pool, const struct merge *merge, struct rope *reply)
{
    for (size_t part = 0; part < merge->part_count; part++)
        if (reply_is_error(reply_of(merge, part)))
            return pass_on(pool, reply_of(merge, part), reply);
    if (merge->rule == MERGE_SUM)
        return add_up(pool, merge, reply);
    if (merge->rule == MERGE_KEY_ORDER)
        return interleave(pool, merge, reply);
    return pass_on(pool, reply_of(merge, 0), reply);
}
