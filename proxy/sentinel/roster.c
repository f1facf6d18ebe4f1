#include "proxy/sentinel/roster.h"

#include <jansson.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/timer.h"

/* Every proxy reads every record, so the interval grows with their number. */
enum {
    LEAST_INTERVAL_MS = 1000,
    INTERVAL_A_RECORD_MS = 200,
};

struct roster {
    struct store *store;
    struct store_call *call;
    struct event *timer;
    struct address own;

    pthread_mutex_t lock; /* for the rest */
    struct address *peers;
    size_t peer_count;
};

static bool read_address(const char *text, struct address *address)
{
    struct error ignored;
    json_t *record = json_loads(text, 0, NULL);
    const char *field = json_string_value(json_object_get(record, "addr"));
    bool is_valid = field && address_parse(address, field, &ignored);
    json_decref(record);
    return is_valid;
}

static int compare(const void *left, const void *right)
{
    return strcmp(((const struct address *)left)->text, ((const struct address *)right)->text);
}

/* A proxy that has restarted has two records until its former session expires. */
static void take_records(struct roster *roster, const struct store_result *result)
{
    struct address *peers = memory_new(result->record_count + 1, sizeof(*peers));
    size_t found = 0, count = 0;
    for (size_t index = 0; index < result->record_count; index++)
        found += read_address(result->records[index], &peers[found]) &&
                 !address_equal(&peers[found], &roster->own);
    qsort(peers, found, sizeof(*peers), compare);
    for (size_t index = 0; index < found && count < ROSTER_LIMIT; index++)
        if (count == 0 || !address_equal(&peers[count - 1], &peers[index]))
            peers[count++] = peers[index];

    struct address *former = roster->peers;
    pthread_mutex_lock(&roster->lock);
    roster->peers = peers;
    roster->peer_count = count;
    pthread_mutex_unlock(&roster->lock);
    free(former);
}

/* The follower reports a store that cannot be read. */
static void on_listed(void *context, const struct store_result *result)
{
    struct roster *roster = context;
    roster->call = NULL;
    if (result->outcome == STORE_OK)
        take_records(roster, result);
    timer_start(roster->timer,
                MAX((int64_t)roster->peer_count * INTERVAL_A_RECORD_MS, LEAST_INTERVAL_MS));
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct roster *roster = context;
    roster->call = store_list(roster->store, STORE_PROXIES, on_listed, roster);
}

struct roster *roster_new(void)
{
    struct roster *roster = memory_new(1, sizeof(*roster));
    pthread_mutex_init(&roster->lock, NULL);
    roster->peers = memory_new(1, sizeof(*roster->peers));
    return roster;
}

void roster_free(struct roster *roster)
{
    pthread_mutex_destroy(&roster->lock);
    free(roster->peers);
    free(roster);
}

void roster_follow(struct roster *roster, struct store *store, const struct address *own)
{
    roster->store = store;
    roster->own = *own;
    roster->timer = memory_require(evtimer_new(store_base(store), on_timer, roster));
    timer_start(roster->timer, 0);
}

void roster_stop(struct roster *roster)
{
    if (!roster->store)
        return;
    store_cancel(roster->call);
    event_free(roster->timer);
}

struct address *roster_list(struct roster *roster, size_t *count)
{
    pthread_mutex_lock(&roster->lock);
    *count = roster->peer_count;
    struct address *copy = memory_new(*count + 1, sizeof(*copy));
    memcpy(copy, roster->peers, *count * sizeof(*copy));
    pthread_mutex_unlock(&roster->lock);
    return copy;
}
