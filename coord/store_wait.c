#include "coord/store_wait.h"

#include <jansson.h>

#include "common/memory.h"

/* ZooKeeper's library gives a silent server two thirds of this before it tries the next, which
 * must happen within the time of one call. */
#define SESSION_TIMEOUT_MS "1500"

struct wait {
    struct store *store;
    bool answered;
    enum store_outcome outcome;
    struct error *error;
    struct topology *topology;
    uint64_t epoch;
};

struct store *store_wait_open(const struct settings *settings, struct error *error)
{
    struct event_base *base = memory_require(event_base_new());
    struct settings *hasty = settings_copy(settings);
    settings_set(hasty, setting_name(SETTING_ZOOKEEPER_SESSION_TIMEOUT_MS), SESSION_TIMEOUT_MS,
                 error);
    struct store *store = store_open(base, hasty, error);
    settings_free(hasty);
    if (!store)
        event_base_free(base);
    return store;
}

void store_wait_close(struct store *store)
{
    struct event_base *base = store_base(store);
    store_close(store);
    event_base_free(base);
}

static void on_answer(void *context, const struct store_result *result)
{
    struct wait *wait = context;
    wait->answered = true;
    wait->outcome = result->outcome;
    if (result->outcome != STORE_OK)
        *wait->error = result->failure;
}

static enum store_outcome await(struct wait *wait)
{
    while (!wait->answered)
        event_base_loop(store_base(wait->store), EVLOOP_ONCE);
    return wait->outcome;
}

static void on_document(void *context, const struct store_result *result)
{
    struct wait *wait = context;
    on_answer(wait, result);
    if (result->outcome != STORE_OK)
        return;
    wait->topology = topology_parse(result->document, wait->error);
    if (!wait->topology)
        error_format(wait->error, "cannot use %s: %s", store_location(wait->store),
                     wait->error->text);
}

struct topology *store_wait_read(struct store *store, bool *absent, struct error *error)
{
    struct wait wait = {.store = store, .error = error};
    store_get(store, on_document, &wait);
    *absent = await(&wait) == STORE_ABSENT;
    return wait.topology;
}

struct topology *store_wait_fetch(const struct settings *settings, bool *absent,
                                  struct error *error)
{
    *absent = false;
    struct store *store = store_wait_open(settings, error);
    if (!store)
        return NULL;
    struct topology *topology = store_wait_read(store, absent, error);
    store_wait_close(store);
    return topology;
}

enum store_outcome store_wait_create(struct store *store, struct slice document,
                                     struct error *error)
{
    struct wait wait = {.store = store, .error = error};
    store_swap(store, STORE_ANY_TERM, STORE_NO_DOCUMENT, document, on_answer, &wait);
    return await(&wait);
}

static void on_proxies(void *context, const struct store_result *result)
{
    struct wait *wait = context;
    on_answer(wait, result);
    for (size_t i = 0; result->outcome == STORE_OK && i < result->record_count; i++) {
        json_t *record = json_loads(result->records[i], 0, NULL);
        json_int_t epoch = json_integer_value(json_object_get(record, "epoch"));
        if (epoch > (json_int_t)wait->epoch)
            wait->epoch = epoch;
        json_decref(record);
    }
}

bool store_wait_proxy_epoch(struct store *store, uint64_t *epoch, struct error *error)
{
    struct wait wait = {.store = store, .error = error};
    store_list(store, STORE_PROXIES, on_proxies, &wait);
    bool listed = await(&wait) == STORE_OK;
    *epoch = wait.epoch;
    return listed;
}
