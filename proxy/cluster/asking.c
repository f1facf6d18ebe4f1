#include "proxy/cluster/asking.h"

#include "common/resp/reply_framer.h"
#include "proxy/routing/reread.h"

#define ASKING "*1\r\n$6\r\nASKING\r\n"

struct reading {
    struct input unread;
    struct call call;
    size_t count;
    bool in_transaction;
    bool needs_asking; /* the call, which is not the first */
};

static bool read_next(struct reading *reading)
{
    if (input_length(&reading->unread) == 0) {
        call_clear(&reading->call);
        return false;
    }
    reread_call(&reading->unread, &reading->call);
    reading->needs_asking = reading->count++ > 0 && !reading->in_transaction;
    struct slice name = reading->call.arguments[0];
    if (slice_is_word(name, "multi"))
        reading->in_transaction = true;
    else if (slice_is_word(name, "exec") || slice_is_word(name, "discard"))
        reading->in_transaction = false;
    return true;
}

static void on_answered(struct part_listener *listener, struct request *chore)
{
    (void)listener;
    request_end_chore(chore);
}

static struct part_listener listener = {on_answered};

void asking_begin(struct relay *relay, struct backend *backend)
{
    struct request *chore = request_start_chore(relay, &listener);
    chore->is_bound = true;
    rope_copy(&relay->loop.pool, backend_begin(backend), slice_of(ASKING));
    backend_submit(backend, chore);
}

bool asking_is_chore(const struct request *request)
{
    return request->listener == &listener;
}

uint32_t asking_encode(struct buffer_pool *pool, struct rope *output, struct rope *commands)
{
    uint32_t count = 0;
    for (struct reading reading = {.unread = reread_begin(pool, commands)}; read_next(&reading);) {
        if (reading.needs_asking)
            rope_copy(pool, output, slice_of(ASKING));
        count += reading.needs_asking;
        call_encode(pool, output, &reading.call);
    }
    return count;
}

void asking_take_replies(struct rope *commands, struct request *part, struct rope *replies)
{
    struct buffer_pool *pool = request_pool(part);
    for (struct reading reading = {.unread = reread_begin(pool, commands)}; read_next(&reading);) {
        if (reading.needs_asking)
            rope_drop(pool, &part->reply, reply_first_size(&part->reply));
        request_take_reply(part, reply_first_size(&part->reply), replies);
    }
}
