#include "server/port/channels.h"

#include "common/glob.h"
#include "server/port/tap.h"

enum {
    MEMBERSHIP_OVERHEAD = 256
};

struct channels {
    struct slice_map by_name[TOPIC_KINDS];
};

struct audience {
    struct slice name;
    size_t size;
    LIST_HEAD(, membership) members;
};

struct membership {
    struct slice name;
    struct audience *audience;
    struct caller *caller;
    LIST_ENTRY(membership) link;
};

/* Owned by a caller while it has subscriptions. */
struct listening {
    struct slice_map by_name[TOPIC_KINDS];
    size_t size; /* the memory that they take, roughly */
};

struct delivery {
    struct slice channel, message;
    struct buffer *buffer;
    enum topic_kind kind;
    size_t count;
    bool is_for_proxies;
};

struct channels *channels_new(void)
{
    return memory_new(1, sizeof(struct channels));
}

void channels_free(struct channels *channels)
{
    free(channels);
}

size_t channels_count(const struct caller *caller, enum topic_kind kind)
{
    return caller->listening ? caller->listening->by_name[kind].count : 0;
}

static struct membership *find(const struct caller *caller, enum topic_kind kind, struct slice name)
{
    return caller->listening ? slice_map_find(&caller->listening->by_name[kind], name) : NULL;
}

bool channels_has(const struct caller *caller, enum topic_kind kind, struct slice name)
{
    return find(caller, kind, name) != NULL;
}

bool channels_join(struct caller *caller, enum topic_kind kind, struct slice name)
{
    struct port *port = caller->port;
    if (find(caller, kind, name))
        return true;
    size_t size =
        (caller->listening ? caller->listening->size : 0) + name.length + MEMBERSHIP_OVERHEAD;
    if (size > (size_t)port_setting(port, SETTING_MAX_REQUEST_SIZE))
        return false;
    if (!caller->listening)
        caller->listening = memory_new(1, sizeof(*caller->listening));
    caller->listening->size = size;
    caller->modes |= CALLER_SUBSCRIBED;

    struct audience *audience = slice_map_find(&port->channels->by_name[kind], name);
    if (!audience) {
        audience = slice_map_add(&port->channels->by_name[kind], name, sizeof(*audience));
        if (kind == TOPIC_SHARD_CHANNEL)
            tap_follow_shard(port, name, true);
    }
    struct membership *membership =
        slice_map_add(&caller->listening->by_name[kind], name, sizeof(*membership));
    membership->audience = audience;
    membership->caller = caller;
    audience->size++;
    LIST_INSERT_HEAD(&audience->members, membership, link);
    return true;
}

void channels_leave(struct caller *caller, enum topic_kind kind, struct slice name)
{
    struct membership *membership = find(caller, kind, name);
    if (!membership)
        return;
    struct listening *listening = caller->listening;
    struct audience *audience = membership->audience;
    listening->size -= name.length + MEMBERSHIP_OVERHEAD;
    LIST_REMOVE(membership, link);
    slice_map_remove(&listening->by_name[kind], membership);
    free(membership);
    if (--audience->size == 0) {
        if (kind == TOPIC_SHARD_CHANNEL)
            tap_follow_shard(caller->port, audience->name, false);
        slice_map_remove(&caller->port->channels->by_name[kind], audience);
        free(audience);
    }
    if (listening->size == 0) {
        free(listening);
        caller->listening = NULL;
        caller->modes &= ~CALLER_SUBSCRIBED;
    }
}

struct slice channels_any(const struct caller *caller, enum topic_kind kind)
{
    const struct membership *any =
        caller->listening ? slice_map_any(&caller->listening->by_name[kind]) : NULL;
    return any ? any->name : (struct slice){0};
}

void channels_leave_all(struct caller *caller)
{
    for (enum topic_kind kind = 0; kind < TOPIC_KINDS; kind++)
        while (channels_count(caller, kind) > 0)
            channels_leave(caller, kind, channels_any(caller, kind));
}

void channels_confirm(const struct caller *caller, struct rope *rope, const char *word,
                      enum topic_kind kind, struct slice name, size_t leaving)
{
    struct buffer_pool *pool = port_pool(caller->port);
    size_t count = kind == TOPIC_SHARD_CHANNEL ? channels_count(caller, kind)
                                               : channels_count(caller, TOPIC_CHANNEL) +
                                                     channels_count(caller, TOPIC_PATTERN);
    encode_aggregate(pool, rope, caller->dialect.protocol, '>', 3);
    encode_text(pool, rope, word);
    if (name.data)
        encode_string(pool, rope, NULL, name);
    else
        encode_null(pool, rope, caller->dialect.protocol, '$');
    encode_header(pool, rope, ':', (int64_t)(count - leaving));
}

const struct slice_map *channels_in_use(const struct port *port, enum topic_kind kind)
{
    return &port->channels->by_name[kind];
}

size_t channels_audience(const struct port *port, enum topic_kind kind, struct slice name)
{
    const struct audience *audience = slice_map_find(channels_in_use(port, kind), name);
    return audience ? audience->size : 0;
}

static void tell(const struct audience *audience, struct delivery *delivery)
{
    bool is_pattern = delivery->kind == TOPIC_PATTERN;
    const struct membership *membership;
    LIST_FOREACH (membership, &audience->members, link) {
        struct caller *caller = membership->caller;
        if (caller_client(caller)->state != CLIENT_OPEN ||
            (delivery->is_for_proxies && !caller_is(caller, CALLER_PROXY)))
            continue;
        struct buffer_pool *pool = port_pool(caller->port);
        struct rope *output = caller_begin_push(caller);
        encode_aggregate(pool, output, caller->dialect.protocol, '>', 3 + is_pattern);
        encode_text(pool, output, topic_words[delivery->kind].message);
        if (is_pattern)
            encode_string(pool, output, NULL, audience->name);
        encode_string(pool, output, NULL, delivery->channel);
        encode_string(pool, output, delivery->buffer, delivery->message);
        caller_end_push(caller);
        delivery->count++;
    }
}

static void tell_if_matching(void *item, void *context)
{
    const struct audience *audience = item;
    struct delivery *delivery = context;
    if (glob_matches(audience->name, delivery->channel))
        tell(audience, delivery);
}

size_t channels_deliver(struct port *port, struct slice channel, struct buffer *buffer,
                        struct slice message, bool is_sharded, bool is_for_proxies)
{
    struct delivery delivery = {channel, message,
                                buffer,  is_sharded ? TOPIC_SHARD_CHANNEL : TOPIC_CHANNEL,
                                0,       is_for_proxies};
    const struct audience *audience = slice_map_find(channels_in_use(port, delivery.kind), channel);
    if (audience)
        tell(audience, &delivery);
    if (!is_sharded) {
        delivery.kind = TOPIC_PATTERN;
        slice_map_each(channels_in_use(port, TOPIC_PATTERN), tell_if_matching, &delivery);
    }
    return delivery.count;
}

struct eviction {
    const struct view *view;
    struct membership **members;
    size_t count;
};

/* A proxy subscribes on every master, so as to be there before a slot arrives. */
static void note_if_lost(void *item, void *context)
{
    const struct audience *audience = item;
    struct eviction *eviction = context;
    const struct view *view = eviction->view;
    unsigned slot = slot_of_key(audience->name);
    if (view->owners[slot] == peer_head(view->myself) || view->importing[slot])
        return;
    struct membership *membership;
    LIST_FOREACH (membership, &audience->members, link) {
        if (caller_is(membership->caller, CALLER_PROXY))
            continue;
        if ((eviction->count & (eviction->count - 1)) == 0)
            eviction->members = memory_resize(eviction->members, 2 * eviction->count + 1,
                                              sizeof(struct membership *));
        eviction->members[eviction->count++] = membership;
    }
}

void channels_drop_lost_shards(struct port *port)
{
    const enum topic_kind kind = TOPIC_SHARD_CHANNEL;
    struct eviction eviction = {.view = port->node->view};
    slice_map_each(channels_in_use(port, kind), note_if_lost, &eviction);
    for (size_t index = 0; index < eviction.count; index++) {
        struct caller *caller = eviction.members[index]->caller;
        struct slice name = eviction.members[index]->name;
        if (caller_client(caller)->state == CLIENT_OPEN) {
            channels_confirm(caller, caller_begin_push(caller), topic_words[kind].unsubscribe, kind,
                             name, 1);
            caller_end_push(caller);
        }
        channels_leave(caller, kind, name);
    }
    free(eviction.members);
}
