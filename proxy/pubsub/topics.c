#include "proxy/pubsub/topics.h"

#include "common/scratch.h"
#include "coord/notice.h"
#include "proxy/pubsub/hub.h"
#include "proxy/pubsub/inlet.h"

enum {
    SUBSCRIPTION_OVERHEAD = 256
};

struct topic {
    struct slice name;
    enum topic_kind kind;
    struct station *station;
    size_t holders; /* subscriptions, active or not */
    LIST_HEAD(, subscription) active;
    struct rope backlog; /* messages that came while there was none, for the first */
    struct topic *next_foreseen;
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

bool topics_has(const struct station *station, enum topic_kind kind, struct slice name)
{
    return slice_map_find(&station->topics->by_name[kind], name) != NULL;
}

static void tell_servers(const struct topic *topic, const char *command)
{
    if (topic->kind == TOPIC_SHARD_CHANNEL)
        hub_send_shard(topic->station->hub, command, topic->name);
    else
        hub_send(topic->station->hub, (struct slice[]){slice_of(command), topic->name}, 2);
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
        tell_servers(topic, topic_words[kind].subscribe);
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
    rope_clear(station_pool(station), &topic->backlog);
    slice_map_remove(&station->topics->by_name[topic->kind], topic);
    tell_servers(topic, topic_words[topic->kind].unsubscribe);
    hub_wait(station->hub, HUB_CAUGHT_UP, on_topic_left, topic);
    return true;
}

static struct subscriber *subscriber_of(struct client *client)
{
    struct session *session = session_of(client);
    if (!session->subscriber)
        session->subscriber = memory_new(1, sizeof(*session->subscriber));
    return session->subscriber;
}

bool topics_foresee(struct station *station, struct client *client, enum topic_kind kind,
                    struct slice name)
{
    if (topics_has(station, kind, name) || slice_equal(name, slice_of(NOTICE_CHANNEL)))
        return false;
    struct topic *topic = hold_topic(station, kind, name);
    topic->next_foreseen = subscriber_of(client)->foreseen;
    subscriber_of(client)->foreseen = topic;
    return true;
}

void topics_drop_foreseen(struct station *station, struct client *client, enum topic_kind kind,
                          struct slice name)
{
    for (struct topic **link = &subscriber_of(client)->foreseen; *link;
         link = &(*link)->next_foreseen) {
        struct topic *topic = *link;
        if (topic->kind == kind && slice_equal(topic->name, name)) {
            *link = topic->next_foreseen;
            release_topic(station, topic);
            return;
        }
    }
}

static size_t unread_limit(const struct station *station)
{
    return settings_number(station->commons->settings, SETTING_MAX_UNREAD_MESSAGES);
}

/* The two protocols differ in the first byte alone. */
static void push_message(struct station *station, struct client *client, struct buffer *buffer,
                         struct slice wire)
{
    if (client->state != CLIENT_OPEN)
        return;
    struct rope *output = request_begin_push(client);
    rope_copy(station_pool(station), output,
              (struct slice){session_of(client)->dialect.protocol == 2 ? "*" : ">", 1});
    rope_append(station_pool(station), output, buffer,
                (struct slice){wire.data + 1, wire.length - 1}, output->length);
    request_end_push(client);
    if (client->state == CLIENT_OPEN && client_unread_bytes(client) > unread_limit(station))
        client_cut_off(client, unread_limit(station), setting_name(SETTING_MAX_UNREAD_MESSAGES));
}

void topics_reserve(struct station *station, struct client *client, enum topic_kind kind,
                    struct slice name)
{
    if (topics_find(client, kind, name))
        return;
    struct subscriber *subscriber = subscriber_of(client);
    struct subscription *subscription =
        slice_map_add(&subscriber->subscriptions[kind], name, sizeof(*subscription));
    subscription->client = client;
    subscription->topic = hold_topic(station, kind, name);
    subscriber->size += topics_cost(name);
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
    struct rope *backlog = &subscription->topic->backlog;
    struct reply message;
    for (struct slice rest = rope_flatten(station_pool(station), backlog);
         reply_next(&rest, &message);)
        push_message(station, subscription->client, backlog->head->buffer, message.wire);
    rope_clear(station_pool(station), backlog);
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
    for (const struct topic *topic; (topic = session->subscriber->foreseen);)
        topics_drop_foreseen(station, client, topic->kind, topic->name);
    free(session->subscriber);
    session->subscriber = NULL;
}

static void greet_with(void *item, void *context)
{
    const struct topic *topic = item;
    const struct inlet *inlet = context;
    if (topic->kind != TOPIC_SHARD_CHANNEL || inlet_takes_shard(inlet, topic->name))
        ENCODE_COMMAND(station_pool(inlet->station), feed_output(inlet->feed),
                       slice_of(topic_words[topic->kind].subscribe), topic->name);
}

void topics_greet(struct inlet *inlet, enum topic_kind kind)
{
    if (feed_is_connected(inlet->feed))
        slice_map_each(&inlet->station->topics->by_name[kind], greet_with, inlet);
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
    return slice_begins_with(channel, slice_of("__key")) && scratch_is_named_in(push.wire);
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
    struct topic *topic =
        kind < TOPIC_KINDS ? slice_map_find(&station->topics->by_name[kind], name.text) : NULL;
    if (!topic || is_about_scratch_key(push, kind == TOPIC_PATTERN ? after.text : name.text))
        return;

    if (LIST_EMPTY(&topic->active) && topic->backlog.length <= unread_limit(station))
        rope_copy(station_pool(station), &topic->backlog, push.wire);
    struct subscription *subscription;
    LIST_FOREACH (subscription, &topic->active, link)
        push_message(station, subscription->client, buffer, push.wire);
}
