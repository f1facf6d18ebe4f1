#include "coord/zookeeper/zookeeper_store.h"

#include <inttypes.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "coord/zookeeper/calls.h"
#include "coord/zookeeper/records.h"

enum {
    UPKEEP_MS = 1000
};

struct zookeeper_store {
    struct store store;
    char id[17]; /* random hex, in the names of our ephemeral nodes */
    struct zookeeper_session *session;
    struct zookeeper_election *election;
    struct zookeeper_records *records;
    struct zookeeper_calls *calls;
    struct event *upkeep;
    bool watch_failed;
};

static struct zookeeper_store *zookeeper_store_of(struct store *store)
{
    return CONTAINER_OF(store, struct zookeeper_store, store);
}

static void on_watching(void *context, const struct zookeeper_letter *answer)
{
    struct zookeeper_store *nodes = context;
    nodes->watch_failed = answer->code != ZOK && answer->code != ZNONODE;
}

/* A watch fires once. It is set again ahead of the reads that the report brings, so no change can
 * fall between them. */
static void watch_topology(struct zookeeper_store *nodes)
{
    nodes->watch_failed = false;
    zookeeper_look(nodes->session, ZOOKEEPER_TOPOLOGY, true, on_watching, nodes);
    store_report_change(&nodes->store);
}

static void on_acl(void *context, const struct zookeeper_letter *answer)
{
    const struct zookeeper_store *nodes = context;
    if (answer->open_to_all)
        log_warning("%s is open to everyone, since it was created without zookeeper-auth; to "
                    "protect it, export it and load it under another cluster-name",
                    nodes->store.location);
}

static void on_connected(void *context)
{
    struct zookeeper_store *nodes = context;
    watch_topology(nodes);
    zookeeper_records_review(nodes->records);
    zookeeper_election_review(nodes->election);
    zookeeper_calls_wake(nodes->calls);
    if (*nodes->session->auth)
        zookeeper_read_acl(nodes->session, ZOOKEEPER_TOPOLOGY, on_acl, nodes);
}

static void on_ended(void *context)
{
    zookeeper_election_lose(((struct zookeeper_store *)context)->election);
}

static void on_changed(void *context, const char *name)
{
    struct zookeeper_store *nodes = context;
    if (strcmp(name, ZOOKEEPER_TOPOLOGY) == 0)
        watch_topology(nodes);
    else
        zookeeper_election_review(nodes->election);
}

static void on_upkeep(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct zookeeper_store *nodes = context;
    zookeeper_records_review(nodes->records);
    if (nodes->watch_failed && nodes->session->connected)
        watch_topology(nodes);
}

static void submit(struct store *store, struct store_call *call)
{
    (void)call;
    zookeeper_calls_wake(zookeeper_store_of(store)->calls);
}

static void publish(struct store *store, struct store_record *record)
{
    zookeeper_records_publish(zookeeper_store_of(store)->records, record);
}

static void withdraw(struct store *store, struct store_record *record)
{
    (void)store;
    zookeeper_records_withdraw(record);
}

static void campaign(struct store *store)
{
    zookeeper_election_review(zookeeper_store_of(store)->election);
}

static void resign(struct store *store)
{
    zookeeper_election_resign(zookeeper_store_of(store)->election);
}

/* The session goes last, since ending it may turn the loop. */
static void close_store(struct store *store)
{
    struct zookeeper_store *nodes = zookeeper_store_of(store);
    event_free(nodes->upkeep);
    zookeeper_calls_free(nodes->calls);
    zookeeper_records_free(nodes->records);
    zookeeper_election_free(nodes->election);
    zookeeper_session_free(nodes->session);
    free(nodes);
}

struct store *zookeeper_store_open(struct event_base *base, const struct settings *settings,
                                   struct error *error)
{
    static const struct store_operations operations = {.submit = submit,
                                                       .publish = publish,
                                                       .withdraw = withdraw,
                                                       .campaign = campaign,
                                                       .resign = resign,
                                                       .close = close_store};
    static const struct zookeeper_session_events events = {on_connected, on_ended, on_changed};
    struct zookeeper_store *nodes = memory_new(1, sizeof(*nodes));
    struct zookeeper_session *session =
        zookeeper_session_new(base, settings, &events, nodes, error);
    if (!session) {
        free(nodes);
        return NULL;
    }
    char *location = memory_format("ZooKeeper %s%s/" ZOOKEEPER_TOPOLOGY, session->servers,
                                   session->location.root);
    store_init(&nodes->store, &operations, base, location);
    free(location);
    uint64_t random;
    arc4random_buf(&random, sizeof(random));
    snprintf(nodes->id, sizeof(nodes->id), "%016" PRIx64, random);
    nodes->session = session;
    nodes->election = zookeeper_election_new(&nodes->store, session, nodes->id);
    nodes->records = zookeeper_records_new(session, nodes->id);
    nodes->calls = zookeeper_calls_new(&nodes->store, session, nodes->election);
    nodes->upkeep = memory_require(event_new(base, -1, EV_PERSIST, on_upkeep, nodes));
    timer_start(nodes->upkeep, UPKEEP_MS);
    return &nodes->store;
}
