#include "proxy/pubsub/invalidation.h"

#include "common/resp/encode.h"
#include "proxy/mailbox.h"

struct target {
    struct slice id;
    struct client *client;
};

struct redirection {
    struct letter letter;
    uint64_t source, target;
    size_t source_worker;
    size_t length; /* 0 for all keys */
    char keys[];
};

static struct slice bytes_of(const uint64_t *id)
{
    return (struct slice){(const char *)id, sizeof(*id)};
}

bool invalidation_add_target(struct station *station, uint64_t id)
{
    struct client *client = session_find(station, id);
    if (client && !session_of(client)->is_redirect_target) {
        struct target *target = slice_map_add(&station->targets, bytes_of(&id), sizeof(*target));
        target->client = client;
        session_of(client)->is_redirect_target = true;
    }
    return client != NULL;
}

void invalidation_remove_target(struct station *station, struct client *client)
{
    struct session *session = session_of(client);
    if (!session->is_redirect_target)
        return;
    struct target *target = slice_map_find(&station->targets, bytes_of(&session->id));
    slice_map_remove(&station->targets, target);
    free(target);
    session->is_redirect_target = false;
}

/* RESP2 has no pushes but a subscriber's, and as in Redis those carry only what is redirected. */
static void push(struct client *client, struct slice keys, bool is_redirected)
{
    const struct session *session = session_of(client);
    int protocol = session->dialect.protocol;
    if (client->state != CLIENT_OPEN ||
        (protocol == 2 && !(is_redirected && session->modes & SESSION_SUBSCRIBED)))
        return;
    struct buffer_pool *pool = &client->relay->loop.pool;
    struct rope *output = request_begin_push(client);
    encode_aggregate(pool, output, protocol, '>', protocol == 2 ? 3 : 2);
    if (protocol == 2)
        encode_text(pool, output, "message");
    encode_text(pool, output, protocol == 2 ? "__redis__:invalidate" : "invalidate");
    if (keys.length > 0)
        rope_copy(pool, output, keys);
    else
        encode_null(pool, output, protocol, '$');
    request_end_push(client);
}

static void report_broken(struct tracking *tracking)
{
    struct client *client = tracking->client;
    tracking->has_broken_redirect = true;
    if (client->state != CLIENT_OPEN || session_of(client)->dialect.protocol == 2)
        return;
    struct buffer_pool *pool = &client->relay->loop.pool;
    struct rope *output = request_begin_push(client);
    encode_header(pool, output, '>', 2);
    encode_text(pool, output, "tracking-redir-broken");
    encode_header(pool, output, ':', (int64_t)tracking->redirect);
    request_end_push(client);
}

static bool push_to_target(struct station *station, uint64_t id, struct slice keys)
{
    const struct target *target = slice_map_find(&station->targets, bytes_of(&id));
    if (target)
        push(target->client, keys, true);
    return target != NULL;
}

static void on_returned(struct station *station, struct letter *letter)
{
    struct redirection *redirection = CONTAINER_OF(letter, struct redirection, letter);
    struct client *source = session_find(station, redirection->source);
    struct tracking *tracking = source ? session_of(source)->tracking : NULL;
    if (tracking && tracking->redirect == redirection->target)
        report_broken(tracking);
    free(redirection);
}

static void on_redirected(struct station *station, struct letter *letter)
{
    struct redirection *redirection = CONTAINER_OF(letter, struct redirection, letter);
    letter->open = on_returned;
    if (push_to_target(station, redirection->target,
                       (struct slice){redirection->keys, redirection->length}) ||
        !mailbox_offer(station->commons->mailboxes[redirection->source_worker], letter))
        free(redirection);
}

static void post(struct station *station, const struct tracking *tracking, struct slice keys)
{
    size_t size = sizeof(struct redirection) + keys.length;
    struct redirection *redirection = memory_new(1, size);
    *redirection = (struct redirection){.letter = {.size = size, .open = on_redirected},
                                        .source = session_of(tracking->client)->id,
                                        .target = tracking->redirect,
                                        .source_worker = station->index,
                                        .length = keys.length};
    memcpy(redirection->keys, keys.data, keys.length);
    if (!mailbox_offer(station->commons->mailboxes[tracking->redirect_worker],
                       &redirection->letter))
        free(redirection);
}

void invalidation_send(struct station *station, struct tracking *tracking, struct rope *keys)
{
    struct slice bytes = keys ? rope_flatten(station_pool(station), keys) : slice_of("");
    if (!tracking->redirect)
        push(tracking->client, bytes, false);
    else if (tracking->redirect_worker != station->index && !tracking->has_broken_redirect)
        post(station, tracking, bytes);
    else if (!push_to_target(station, tracking->redirect, bytes))
        report_broken(tracking);
    if (keys)
        rope_clear(station_pool(station), keys);
}

static void flush_target(void *item, void *context)
{
    (void)context;
    push(((struct target *)item)->client, slice_of(""), true);
}

void invalidation_note_loss(struct station *station)
{
    slice_map_each(&station->targets, flush_target, NULL);
}
