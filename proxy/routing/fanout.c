#include "proxy/routing/fanout.h"

#include <sys/param.h>

#include "common/resp/encode.h"
#include "proxy/routing/merge.h"
#include "proxy/routing/outlet.h"
#include "proxy/routing/stream_fanout.h"
#include "proxy/transaction/batch.h"

struct destination {
    uint16_t group, slot;
    uint32_t first_key; /* by slot; the others follow in `next_keys` */
    struct outlet outlet;
};

/* Lives in `memory`, followed by its arrays, until its last part is answered. */
struct fanout {
    struct part_listener listener;
    struct buffer *memory;
    struct request *whole;
    size_t unanswered;
    struct merge merge;
    struct destination *destinations; /* by index of part; of use only until they are sent */
    uint32_t *next_keys;              /* likewise, by index of key */
};

static void count_answer(struct fanout *fanout)
{
    if (--fanout->unanswered > 0)
        return;
    struct request *whole = fanout->whole;
    struct buffer_pool *pool = request_pool(whole);
    bool merged =
        whole->client->state != CLIENT_CLOSED && merge_replies(pool, &fanout->merge, &whole->reply);
    buffer_release(pool, fanout->memory);
    if (merged)
        request_answer(whole);
    else
        request_fail(whole, "ERR a server gave a kind of reply that this command does not have; "
                            "the command may have run");
}

static void on_part_answered(struct part_listener *listener, struct request *part)
{
    (void)part;
    count_answer(CONTAINER_OF(listener, struct fanout, listener));
}

static struct fanout *fanout_new(struct request *whole, const struct command *command,
                                 size_t most_parts, size_t key_count)
{
    size_t part_size = sizeof(struct merge_part) + sizeof(struct destination);
    size_t key_size = sizeof(uint32_t) + sizeof(uint16_t);
    struct buffer *memory = buffer_new(
        request_pool(whole), sizeof(struct fanout) + most_parts * part_size + key_count * key_size);
    struct fanout *fanout = (struct fanout *)memory->data;
    struct merge_part *parts = (struct merge_part *)(fanout + 1);
    struct destination *destinations = (struct destination *)(parts + most_parts);
    uint32_t *next_keys = (uint32_t *)(destinations + most_parts);
    *fanout = (struct fanout){
        .listener = {on_part_answered},
        .memory = memory,
        .whole = whole,
        .merge = {.rule = command->merge,
                  .parts = parts,
                  .key_count = key_count,
                  .key_parts = (uint16_t *)(next_keys + key_count)},
        .next_keys = next_keys,
        .destinations = destinations,
    };
    return fanout;
}

static void add_part(struct fanout *fanout, uint16_t group)
{
    size_t part = fanout->merge.part_count++;
    fanout->merge.parts[part] = (struct merge_part){0};
    fanout->destinations[part] = (struct destination){.group = group};
}

/* Gets each part an output to be written to. On failure the request has been answered, and the
 * fanout is gone. */
static bool begin_parts(struct fanout *fanout, const struct invocation *invocation)
{
    struct buffer_pool *pool = request_pool(fanout->whole);
    for (size_t part = 0; part < fanout->merge.part_count; part++) {
        struct destination *destination = &fanout->destinations[part];
        if (!outlet_open(&destination->outlet, invocation, destination->group,
                         invocation->dialect.database, fanout->whole)) {
            buffer_release(pool, fanout->memory);
            return false;
        }
    }
    return true;
}

static struct request *start_part(struct fanout *fanout, size_t part)
{
    struct request *request = request_start_part(fanout->whole, &fanout->listener);
    request->has_trailer = fanout->whole->has_trailer;
    request->has_siblings = fanout->merge.part_count > 1 || fanout->whole->has_siblings;
    return fanout->merge.parts[part].request = request;
}

static void submit_parts(struct fanout *fanout)
{
    fanout->unanswered = fanout->merge.part_count;
    for (size_t part = 0; part < fanout->merge.part_count; part++)
        outlet_submit(&fanout->destinations[part].outlet, start_part(fanout, part));
}

static void sort_keys_into_parts(struct fanout *fanout, struct router *router,
                                 const struct call *call, const struct key_range *keys)
{
    for (size_t key = 0; key < keys->count; key++) {
        unsigned slot = slot_of_key(call->arguments[keys->first + key * keys->step]);
        uint16_t group = router->topology->owners[slot];
        if (!router->marks[group]) {
            add_part(fanout, group);
            router->marks[group] = (uint16_t)fanout->merge.part_count;
        }
        uint16_t part = router->marks[group] - 1;
        fanout->merge.key_parts[key] = part;
        fanout->merge.parts[part].key_count++;
    }
    for (size_t part = 0; part < fanout->merge.part_count; part++)
        router->marks[fanout->destinations[part].group] = 0;
}

/* Backwards, so that each part's keys are linked in their order. */
static struct fanout *divide_by_slot(const struct invocation *invocation, struct key_range *keys)
{
    struct router *router = invocation_router(invocation);
    const struct call *call = invocation->call;
    struct command_keys ranges;
    command_keys(invocation->command, call->arguments, call->count, &ranges);
    *keys = ranges.ranges[0];
    struct fanout *fanout = fanout_new(invocation->request, invocation->command,
                                       MIN(keys->count, SLOT_COUNT), keys->count);
    for (size_t key = keys->count; key-- > 0;) {
        unsigned slot = slot_of_key(call->arguments[keys->first + key * keys->step]);
        if (!router->slot_marks[slot]) {
            add_part(fanout, (uint16_t)router_owner(router, slot));
            router->slot_marks[slot] = (uint16_t)fanout->merge.part_count;
        }
        uint16_t part = router->slot_marks[slot] - 1;
        fanout->merge.key_parts[key] = part;
        fanout->merge.parts[part].key_count++;
        fanout->next_keys[key] = fanout->destinations[part].first_key;
        fanout->destinations[part].first_key = (uint32_t)key;
        fanout->destinations[part].slot = (uint16_t)slot;
    }
    for (size_t part = 0; part < fanout->merge.part_count; part++)
        router->slot_marks[fanout->destinations[part].slot] = 0;
    fanout->unanswered = fanout->merge.part_count;
    return fanout;
}

static void encode_slot(const struct fanout *fanout, size_t part, const struct call *call,
                        const struct key_range *keys, struct rope *output)
{
    struct buffer_pool *pool = request_pool(fanout->whole);
    size_t count = fanout->merge.parts[part].key_count;
    encode_header(pool, output, '*', (int64_t)(keys->first + count * keys->step));
    call_encode_arguments(pool, output, call, 0, keys->first);
    for (size_t key = fanout->destinations[part].first_key; count-- > 0;
         key = fanout->next_keys[key])
        call_encode_arguments(pool, output, call, keys->first + key * keys->step, keys->step);
}

static struct request *start_slot(struct fanout *fanout, size_t part)
{
    struct request *request = start_part(fanout, part);
    request->aim = aim_at_slot(fanout->destinations[part].slot);
    return request;
}

void fanout_by_slot_into(const struct invocation *invocation, fanout_sink *sink, void *context)
{
    struct key_range keys;
    struct fanout *fanout = divide_by_slot(invocation, &keys);
    for (size_t part = 0; part < fanout->merge.part_count; part++) {
        struct rope command = {0};
        encode_slot(fanout, part, invocation->call, &keys, &command);
        sink(context, start_slot(fanout, part), &command);
    }
}

static void send_by_slot(const struct invocation *invocation)
{
    struct key_range keys;
    struct fanout *fanout = divide_by_slot(invocation, &keys);
    for (size_t part = 0; part < fanout->merge.part_count && !invocation->batches; part++) {
        if (!router_lane(invocation_router(invocation), fanout->destinations[part].group,
                         invocation->dialect, fanout->whole)) {
            buffer_release(invocation_pool(invocation), fanout->memory);
            return;
        }
    }
    fanout->unanswered++;
    for (size_t part = 0; part < fanout->merge.part_count; part++) {
        struct request *request = start_slot(fanout, part);
        struct outlet outlet;
        if (!outlet_open(&outlet, invocation, fanout->destinations[part].group,
                         invocation->dialect.database, request))
            continue;
        encode_slot(fanout, part, invocation->call, &keys, outlet.output);
        outlet_submit(&outlet, request);
    }
    count_answer(fanout);
}

void fanout_by_key(const struct invocation *invocation)
{
    if (invocation->command->layout.syntax == SYNTAX_XREAD) {
        stream_fanout_read(invocation);
        return;
    }
    struct router *router = invocation_router(invocation);
    if (invocation->batches ? invocation->batches->is_by_slot : router->has_stock) {
        send_by_slot(invocation);
        return;
    }
    struct buffer_pool *pool = invocation_pool(invocation);
    const struct call *call = invocation->call;
    struct command_keys ranges;
    command_keys(invocation->command, call->arguments, call->count, &ranges);
    const struct key_range *keys = &ranges.ranges[0];
    struct fanout *fanout = fanout_new(invocation->request, invocation->command,
                                       MIN(keys->count, router_group_count(router)), keys->count);
    sort_keys_into_parts(fanout, router, call, keys);
    if (!begin_parts(fanout, invocation))
        return;

    for (size_t part = 0; part < fanout->merge.part_count; part++) {
        struct rope *output = fanout->destinations[part].outlet.output;
        size_t count = keys->first + fanout->merge.parts[part].key_count * keys->step;
        encode_header(pool, output, '*', (int64_t)count);
        call_encode_arguments(pool, output, call, 0, keys->first);
    }
    for (size_t key = 0; key < keys->count; key++)
        call_encode_arguments(pool,
                              fanout->destinations[fanout->merge.key_parts[key]].outlet.output,
                              call, keys->first + key * keys->step, keys->step);
    submit_parts(fanout);
}

void fanout_to_all(const struct invocation *invocation)
{
    size_t group_count = router_group_count(invocation_router(invocation));
    struct fanout *fanout = fanout_new(invocation->request, invocation->command, group_count, 0);
    for (size_t group = 0; group < group_count; group++)
        add_part(fanout, (uint16_t)group);
    if (!begin_parts(fanout, invocation))
        return;
    for (size_t part = 0; part < group_count; part++)
        call_encode(invocation_pool(invocation), fanout->destinations[part].outlet.output,
                    invocation->call);
    submit_parts(fanout);
}
