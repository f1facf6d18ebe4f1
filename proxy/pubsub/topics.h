/* Which of one worker's clients listen to which channels and patterns. The worker is subscribed to
 * each once, on every master, and hands each message to its own clients. */
#pragma once

#include "common/resp/reply.h"
#include "common/slice_map.h"
#include "proxy/pubsub/census.h"
#include "proxy/station.h"

struct inlet;
struct topic;

/* Owned by the station. */
struct topics {
    struct slice_map by_name[TOPIC_KINDS];
};

struct subscription {
    struct slice name;
    struct topic *topic;
    struct client *client;
    bool is_active; /* it has been confirmed to the client, and gets messages */
    LIST_ENTRY(subscription) link;
};

/* Owned by a session, from its first subscription on. */
struct subscriber {
    struct slice_map subscriptions[TOPIC_KINDS];
    size_t active[TOPIC_KINDS];
    size_t size;            /* the memory that they take, roughly */
    struct topic *foreseen; /* held for its next SUBSCRIBEs */
};

/* The client's subscription, or NULL. */
struct subscription *topics_find(struct client *client, enum topic_kind kind, struct slice name);

/* Makes one that is not active yet, and has the masters told of it if need be. */
void topics_reserve(struct station *station, struct client *client, enum topic_kind kind,
                    struct slice name);

/* Has the masters told of a topic that the client is about to subscribe to, and returns whether
 * they had to be. */
bool topics_foresee(struct station *station, struct client *client, enum topic_kind kind,
                    struct slice name);

/* Call when the client's SUBSCRIBE has run, or has been refused. */
void topics_drop_foreseen(struct station *station, struct client *client, enum topic_kind kind,
                          struct slice name);

/* The client gets the messages that have waited for a subscriber, after its open requests. */
void topics_activate(struct station *station, struct subscription *subscription);

/* Frees it. Returns whether the masters had to be told. */
bool topics_cancel(struct station *station, struct subscription *subscription);

void topics_cancel_all(struct station *station, struct client *client);

/* What a subscription counts towards its subscriber's `size`. */
size_t topics_cost(struct slice name);

/* Subscribes the inlet's feed, if it is connected, to every topic of a kind that it can take. */
void topics_greet(struct inlet *inlet, enum topic_kind kind);

/* Whether any of the worker's clients listens to this, or is about to. */
bool topics_has(const struct station *station, enum topic_kind kind, struct slice name);

/* For when messages may have been lost. */
void topics_close_subscribers(struct station *station);

/* Passes on a push from a feed, which lies in `buffer`, if it is a message. */
void topics_deliver(struct station *station, struct buffer *buffer, struct reply push);
