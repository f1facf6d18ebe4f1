#include "proxy/blocking/refund.h"

#include "common/log.h"
#include "common/resp/encode.h"

/* Unless somebody has taken the item from its destination already. */
#define MOVE_BACK                                                                                  \
    "if redis.call('lrem', KEYS[2], ARGV[1], ARGV[2]) == 1 then "                                  \
    "redis.call(ARGV[3], KEYS[1], ARGV[2]) end"

struct refund {
    struct buffer_pool *pool;
    struct rope commands;
    uint32_t count;
};

static struct slice push_to(bool left)
{
    return slice_of(left ? "LPUSH" : "RPUSH");
}

/* The items were popped one by one, so the last goes back first. */
static void return_items(struct refund *refund, bool left, struct slice key, struct reply items)
{
    struct slice *words = memory_new(items.number + 2, sizeof(*words));
    words[0] = push_to(left);
    words[1] = key;
    struct reply item;
    for (int64_t index = items.number; reply_next(&items.elements, &item); index--)
        words[index + 1] = item.text;
    encode_strings(refund->pool, &refund->commands, words, items.number + 2);
    refund->count++;
    free(words);
}

/* `pair` is a member and then its score. */
static void return_member(struct refund *refund, struct slice key, struct slice pair)
{
    ENCODE_COMMAND(refund->pool, &refund->commands, slice_of("ZADD"), key, slice_of("NX"),
                   reply_at(pair, 1).text, reply_at(pair, 0).text);
    refund->count++;
}

static void return_moved(struct refund *refund, const struct call *call, bool from_left,
                         bool to_left, struct slice item)
{
    ENCODE_COMMAND(refund->pool, &refund->commands, slice_of("EVAL"), slice_of(MOVE_BACK),
                   slice_of("2"), call->arguments[1], call->arguments[2],
                   slice_of(to_left ? "1" : "-1"), item, push_to(from_left));
    refund->count++;
}

static void compose(struct refund *refund, const struct invocation *invocation, struct reply taken)
{
    const struct call *call = invocation->call;
    struct slice rest = taken.elements;
    struct reply key, member;
    reply_next(&rest, &key);
    int64_t key_count;
    if (command_is(invocation->command, "blpop") || command_is(invocation->command, "brpop")) {
        return_items(refund, command_is(invocation->command, "blpop"), key.text,
                     (struct reply){.number = 1, .elements = reply_at(rest, 0).wire});
    } else if (command_is(invocation->command, "blmpop") &&
               slice_to_integer(call->arguments[2], &key_count)) {
        return_items(refund, slice_is_word(call->arguments[3 + key_count], "left"), key.text,
                     reply_at(rest, 0));
    } else if (command_is(invocation->command, "bzpopmin") ||
               command_is(invocation->command, "bzpopmax")) {
        return_member(refund, key.text, rest);
    } else if (command_is(invocation->command, "bzmpop")) {
        for (rest = reply_at(rest, 0).elements; reply_next(&rest, &member);)
            return_member(refund, key.text, member.elements);
    } else if (command_is(invocation->command, "blmove")) {
        return_moved(refund, call, slice_is_word(call->arguments[3], "left"),
                     slice_is_word(call->arguments[4], "left"), taken.text);
    } else if (command_is(invocation->command, "brpoplpush")) {
        return_moved(refund, call, false, true, taken.text);
    }
}

static void on_refunded(struct part_listener *listener, struct request *chore)
{
    (void)listener;
    struct reply reply = reply_at(rope_flatten(request_pool(chore), &chore->reply), 0);
    if (reply_failed(reply))
        log_warning("could not put back an item that was popped for a client that had gone: %.*s",
                    (int)reply.text.length, reply.text.data);
    request_end_chore(chore);
}

bool refund_send(const struct invocation *invocation, unsigned slot, struct reply taken)
{
    static struct part_listener listener = {on_refunded};
    const struct router *router = invocation_router(invocation);
    struct refund refund = {.pool = invocation_pool(invocation)};
    if (taken.type == '*' || taken.type == '$')
        compose(&refund, invocation, taken);
    if (refund.count == 0)
        return false;
    struct request *chore = request_start_chore(router->relay, &listener);
    struct backend *lane =
        master_lane(router->masters[router_owner(router, slot)], invocation->dialect);
    chore->aim = aim_at_slot(slot);
    chore->further = refund.count - 1;
    if (backend_admits(lane, chore)) {
        rope_move(refund.pool, backend_begin(lane), &refund.commands, refund.commands.length);
        backend_submit(lane, chore);
    }
    rope_clear(refund.pool, &refund.commands);
    return true;
}
