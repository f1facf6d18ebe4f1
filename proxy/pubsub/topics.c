#include "proxy/pubsub/topics.h"

#include "proxy/pubsub/hub.h"
#include "proxy/spanning/spanning.h"

enum {
    SUBSCRIPTION_OVERHEAD = 256
};

struct topic {
    struct slice name;
    enum topic_kind kind;
    struct station *station;
    size_t holders; /* subscriptions, active or not */
    LIST_HEAD(, subscription) active;
};

struct greeting {
    struct buffer_pool *pool;
    struct rope *output;
};

const struct topic_words topic_words[TOPIC_KINDS] = {
    [TOPIC_CHANNEL] = {"subscribe", "unsubscribe", "message"},
    [TOPIC_PATTERN] = {"psubscribe", "punsubscribe", "pmessage"},
    [TOPIC_SHARD_CHANNEL] = {"ssubscribe", "sunsubscribe", "smessage"},
};

size_t topics_cost(struct slice name)
{
    return name.length + SUBSCRIPTION_OVERHEAD;
}

struct subscription *topics_find(struct client *client, enum topic_kind kind, struct slice name)
{
    const struct subscriber *subscriber = session_of(client)->subscriber;
    return subscriber ? slice_map_find(&subscriber->subscriptions[kind], name) : NULL;
}

static struct topic *hold_topic(struct station *station, enum topic_kind kind, struct slice name)
{
    struct slice_map *topics = &station->topics->by_name[kind];
    struct topic *topic = slice_map_find(topics, name);
    if (!topic) {
        topic = slice_map_add(topics, name, sizeof(*topic));
        topic->kind = kind;
        topic->station = station;
        census_add(station->commons->census, kind, name, (struct census_count){.workers = 1});
        hub_open(station->hub);
        hub_send(station->hub, (struct slice[]){slice_of(topic_words[kind].subscribe), name}, 2);
    }
    topic->holders++;
    return topic;
}

static void on_topic_left(void *context)
{
    struct topic *topic = context;
    census_add(topic->station->commons->census, topic->kind, topic->name,
               (struct census_count){.workers = -1});
    free(topic);
}

static bool release_topic(struct station *station, struct topic *topic)
{
    if (--topic->holders > 0)
        return false;
    slice_map_remove(&station->topics->by_name[topic->kind], topic);
    hub_send(station->hub,
             (struct slice[]){slice_of(topic_words[topic->kind].unsubscribe), topic->name}, 2);
    hub_wait(station->hub, HUB_CAUGHT_UP, on_topic_left, topic);
    return true;
}

void topics_reserve(struct station *station, struct client *client, enum topic_kind kind,
                    struct slice name)
{
    struct session *session = session_of(client);
    if (topics_find(client, kind, name))
        return;
    if (!session->subscriber)
        session->subscriber = memory_new(1, sizeof(*session->subscriber));
    struct subscription *subscription =
        slice_map_add(&session->subscriber->subscriptions[kind], name, sizeof(*subscription));
    subscription->client = client;
    subscription->topic = hold_topic(station, kind, name);
    session->subscriber->size += topics_cost(name);
}

static void count_active(struct station *station, struct subscription *subscription, int change)
{
    struct session *session = session_of(subscription->client);
    size_t *active = session->subscriber->active;
    enum topic_kind kind = subscription->topic->kind;
    subscription->is_active = change > 0;
    active[kind] += change;
    census_add(station->commons->census, kind, subscription->name,
               (struct census_count){.clients = change});
    session->modes &= ~SESSION_SUBSCRIBED;
    if (active[TOPIC_CHANNEL] + active[TOPIC_PATTERN] + active[TOPIC_SHARD_CHANNEL] > 0)
        session->modes |= SESSION_SUBSCRIBED;
}

void topics_activate(struct station *station, struct subscription *subscription)
{
    if (subscription->is_active)
        return;
    LIST_INSERT_HEAD(&subscription->topic->active, subscription, link);
    count_active(station, subscription, 1);
}

bool topics_cancel(struct station *station, struct subscription *subscription)
{
    struct subscriber *subscriber = session_of(subscription->client)->subscriber;
    struct topic *topic = subscription->topic;
    if (subscription->is_active) {
        LIST_REMOVE(subscription, link);
        count_active(station, subscription, -1);
    }
    subscriber->size -= topics_cost(subscription->name);
    slice_map_remove(&subscriber->subscriptions[topic->kind], subscription);
    free(subscription);
    return release_topic(station, topic);
}

void topics_cancel_all(struct station *station, struct client *client)
{
    struct session *session = session_of(client);
    if (!session->subscriber)
        return;
    for (enum topic_kind kind = 0; kind < TOPIC_KINDS; kind++)
        for (void *any; (any = slice_map_any(&session->subscriber->subscriptions[kind]));)
            topics_cancel(station, any);
    free(session->subscriber);
    session->subscriber = NULL;
}

static void greet_with(void *item, void *context)
{
    const struct topic *topic = item;
    const struct greeting *greeting = context;
    ENCODE_COMMAND(greeting->pool, greeting->output, slice_of(topic_words[topic->kind].subscribe),
                   topic->name);
}

void topics_greet(struct station *station, struct rope *output)
{
    for (enum topic_kind kind = 0; kind < TOPIC_KINDS; kind++)
        slice_map_each(&station->topics->by_name[kind], greet_with,
                       &(struct greeting){station_pool(station), output});
}

void topics_close_subscribers(struct station *station)
{
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link)
        if (session_of(client)->modes & SESSION_SUBSCRIBED)
            client_finish(client);
}

static bool is_about_scratch_key(struct reply push, struct slice channel)
{
    return slice_begins_with(channel, slice_of("__key")) &&
           memmem(push.wire.data, push.wire.length, SPANNING_SCRATCH_MARK,
                  strlen(SPANNING_SCRATCH_MARK));
}

void topics_deliver(struct station *station, struct buffer *buffer, struct reply push)
{
    struct slice rest = push.elements;
    struct reply word, name, after;
    if (!reply_next(&rest, &word) || !reply_next(&rest, &name) || !reply_next(&rest, &after))
        return;
    enum topic_kind kind = 0;
    while (kind < TOPIC_KINDS && !slice_equal(word.text, slice_of(topic_words[kind].message)))
        kind++;
    const struct topic *topic =
        kind < TOPIC_KINDS ? slice_map_find(&station->topics->by_name[kind], name.text) : NULL;
    if (!topic || is_about_scratch_key(push, kind == TOPIC_PATTERN ? after.text : name.text))
        return;

    size_t limit = settings_number(station->commons->settings, SETTING_MAX_UNREAD_MESSAGES);
    /* The two protocols differ in the first byte alone. */
    struct slice body = {push.wire.data + 1, push.wire.length - 1};
    struct subscription *subscription;
    LIST_FOREACH (subscription, &topic->active, link) {
        struct client *client = subscription->client;
        if (client->state != CLIENT_OPEN)
            continue;
        struct rope *output = request_begin_push(client);
        rope_copy(station_pool(station), output,
                  (struct slice){session_of(client)->dialect.protocol == 2 ? "*" : ">", 1});
        rope_append(station_pool(station), output, buffer, body, output->length);
        request_end_push(client);
        if (client->state == CLIENT_OPEN && client_unread_bytes(client) > limit)
            client_cut_off(client, limit, setting_name(SETTING_MAX_UNREAD_MESSAGES));
    }
}
