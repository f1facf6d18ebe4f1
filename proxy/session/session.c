#include "proxy/session/session.h"

#include "proxy/pubsub/invalidation.h"
#include "proxy/pubsub/topics.h"
#include "proxy/session/monitor.h"
#include "proxy/transaction/queue.h"
#include "proxy/transaction/watch.h"

void session_open(struct station *station, struct client *client)
{
    unsigned now_s = station->relay->seconds;
    *session_of(client) = (struct session){.dialect = DIALECT_PLAIN,
                                           .opened_s = now_s,
                                           .active_s = now_s,
                                           .id = ++station->commons->last_client_id};
    station->counts.connections++;
}

void session_reset(struct station *station, struct client *client)
{
    monitor_end(station, client);
    struct session *session = session_of(client);
    queue_discard(station, session);
    topics_cancel_all(station, client);
    tracker_end(station, client);
    if (client->state == CLIENT_CLOSED)
        invalidation_remove_target(station, client);
    free(session->name);
    session->name = NULL;
    session->modes = 0;
    session->dialect = DIALECT_PLAIN;
}

void session_close(struct station *station, struct client *client)
{
    session_reset(station, client);
    free(session_of(client)->discovery);
    free(session_of(client)->ledger);
    free(session_of(client)->tangle);
    free(session_of(client)->library_name);
    free(session_of(client)->library_version);
}

void session_describe(struct client *client, struct session_facts *facts)
{
    const struct session *session = session_of(client);
    *facts = (struct session_facts){.queued = -1,
                                    .redirect = -1,
                                    .is_blocked = session->blocking,
                                    .is_dirty = session->watch && session->watch->is_broken};
    if (session->subscriber) {
        facts->channels = session->subscriber->active[TOPIC_CHANNEL];
        facts->patterns = session->subscriber->active[TOPIC_PATTERN];
        facts->shard_channels = session->subscriber->active[TOPIC_SHARD_CHANNEL];
    }
    if (session->transaction) {
        facts->queued = (int64_t)session->transaction->count;
        facts->multi_bytes = session->transaction->calls.length;
    }
    if (session->tracking) {
        facts->redirect = (int64_t)session->tracking->redirect;
        facts->is_broadcast = session->tracking->is_broadcast;
        facts->has_broken_redirect = session->tracking->has_broken_redirect;
    }
}

struct client *session_find(const struct station *station, uint64_t id)
{
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link)
        if (session_of(client)->id == id && client->state != CLIENT_CLOSED)
            return client;
    return NULL;
}
