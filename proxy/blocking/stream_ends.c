#include "proxy/blocking/stream_ends.h"

#include "common/resp/encode.h"
#include "common/resp/reply.h"

/* Each key has its id `count` arguments later. */
static struct key_range streams_of(const struct invocation *invocation)
{
    struct command_keys keys = {0};
    if (command_is(invocation->command, "xread"))
        command_keys(invocation->command, invocation->call->arguments, invocation->call->count,
                     &keys);
    return keys.ranges[0];
}

static bool is_end(struct slice id)
{
    return slice_equal(id, slice_of("$"));
}

uint32_t stream_ends_ask(const struct invocation *invocation, struct rope *output)
{
    const struct slice *arguments = invocation->call->arguments;
    struct key_range streams = streams_of(invocation);
    uint32_t count = 0;
    for (size_t index = streams.first; index < streams.first + streams.count; index++) {
        if (!is_end(arguments[index + streams.count]))
            continue;
        ENCODE_COMMAND(invocation_pool(invocation), output, slice_of("XREVRANGE"), arguments[index],
                       slice_of("+"), slice_of("-"), slice_of("COUNT"), slice_of("1"));
        count++;
    }
    return count;
}

void stream_ends_pin(const struct invocation *invocation, struct call *call, struct slice answers)
{
    struct key_range streams = streams_of(invocation);
    if (answers.length == 0)
        return;
    struct call draft = *call;
    draft.wire.length = 0;
    for (size_t index = streams.first + streams.count; index < draft.count; index++) {
        struct reply entries;
        if (!is_end(draft.arguments[index]) || !reply_next(&answers, &entries) ||
            entries.type != '*')
            continue;
        struct reply id = reply_at(reply_at(entries.elements, 0).elements, 0);
        draft.arguments[index] = id.type ? id.text : slice_of("0-0");
        draft.size += draft.arguments[index].length;
    }
    call_copy(invocation_pool(invocation), call, &draft);
    call_release(invocation_pool(invocation), &draft);
}
