#include "coord/store_driver.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "coord/file/file_store.h"
#include "coord/zookeeper/zookeeper_store.h"

struct store_watch {
    LIST_ENTRY(store_watch) link;
    store_watch_callback *callback;
    void *context;
};

struct store *store_open(struct event_base *base, const struct settings *settings,
                         struct error *error)
{
    const char *directory = settings_text(settings, SETTING_STORE_DIR);
    bool remote = *settings_text(settings, SETTING_ZOOKEEPER);
    if (remote && *directory)
        error_format(error, "store-dir and zookeeper are both set; give only one of them");
    else if (remote)
        return zookeeper_store_open(base, settings, error);
    else if (*directory)
        return file_store_open(base, directory, error);
    else
        error_format(error, "no store is set: give store-dir or zookeeper, to say where the "
                            "cluster's topology is");
    return NULL;
}

void store_init(struct store *store, const struct store_operations *operations,
                struct event_base *base, const char *location)
{
    *store = (struct store){
        .operations = operations, .base = base, .location = memory_copy_text(location)};
    TAILQ_INIT(&store->calls);
}

static void free_call(struct store_call *call)
{
    free(call->document);
    free(call);
}

void store_close(struct store *store)
{
    struct store_call *call = TAILQ_FIRST(&store->calls);
    char *location = store->location;
    store->operations->close(store);
    free(location);
    while (call) {
        struct store_call *next = TAILQ_NEXT(call, link);
        free_call(call);
        call = next;
    }
}

struct event_base *store_base(const struct store *store)
{
    return store->base;
}

const char *store_location(const struct store *store)
{
    return store->location;
}

static struct store_call *submit(struct store *store, struct store_call request,
                                 store_callback *callback, void *context)
{
    struct store_call *call = memory_new(1, sizeof(*call));
    *call = request;
    call->made_ms = clock_now_ms();
    call->callback = callback;
    call->context = context;
    TAILQ_INSERT_TAIL(&store->calls, call, link);
    store->operations->submit(store, call);
    return call;
}

struct store_call *store_get(struct store *store, store_callback *callback, void *context)
{
    return submit(store, (struct store_call){.verb = STORE_GET}, callback, context);
}

struct store_call *store_swap(struct store *store, uint64_t term, int64_t expected,
                              struct slice document, store_callback *callback, void *context)
{
    struct store_call request = {.verb = STORE_SWAP,
                                 .term = term,
                                 .expected = expected,
                                 .document = memory_new(document.length, 1),
                                 .document_length = document.length};
    memcpy(request.document, document.data, document.length);
    return submit(store, request, callback, context);
}

struct store_call *store_confirm(struct store *store, uint64_t term, store_callback *callback,
                                 void *context)
{
    return submit(store, (struct store_call){.verb = STORE_CONFIRM, .term = term}, callback,
                  context);
}

struct store_call *store_list(struct store *store, enum store_kind kind, store_callback *callback,
                              void *context)
{
    return submit(store, (struct store_call){.verb = STORE_LIST, .kind = kind}, callback, context);
}

void store_cancel(struct store_call *call)
{
    if (call)
        call->callback = NULL;
}

void store_answer(struct store *store, const struct store_result *result)
{
    struct store_call *call = TAILQ_FIRST(&store->calls);
    TAILQ_REMOVE(&store->calls, call, link);
    if (call->callback)
        call->callback(call->context, result);
    free_call(call);
}

struct store_watch *store_watch_new(struct store *store, store_watch_callback *callback,
                                    void *context)
{
    struct store_watch *watch = memory_new(1, sizeof(*watch));
    watch->callback = callback;
    watch->context = context;
    LIST_INSERT_HEAD(&store->watches, watch, link);
    return watch;
}

void store_watch_free(struct store_watch *watch)
{
    LIST_REMOVE(watch, link);
    free(watch);
}

void store_report_change(struct store *store)
{
    struct store_watch *watch = LIST_FIRST(&store->watches);
    while (watch) {
        struct store_watch *next = LIST_NEXT(watch, link);
        watch->callback(watch->context);
        watch = next;
    }
}

struct store_record *store_record_new(struct store *store, enum store_kind kind, const char *text)
{
    struct store_record *record = memory_new(1, sizeof(*record));
    record->store = store;
    record->kind = kind;
    LIST_INSERT_HEAD(&store->records, record, link);
    store_record_set(record, text);
    return record;
}

void store_record_set(struct store_record *record, const char *text)
{
    free(record->text);
    record->text = memory_copy_text(text);
    record->store->operations->publish(record->store, record);
}

void store_record_free(struct store_record *record)
{
    record->store->operations->withdraw(record->store, record);
    LIST_REMOVE(record, link);
    free(record->text);
    free(record);
}

void store_campaign(struct store *store, const char *text, store_lead_callback *callback,
                    void *context)
{
    store->candidate = memory_copy_text(text);
    store->lead_callback = callback;
    store->lead_context = context;
    store->operations->campaign(store);
}

void store_resign(struct store *store)
{
    store->operations->resign(store);
    store->term = STORE_NO_TERM;
    free(store->candidate);
    store->candidate = NULL;
}

void store_report_term(struct store *store, bool leading)
{
    store->term = leading ? ++store->terms_won : STORE_NO_TERM;
    store->lead_callback(store->lead_context, store->term);
}
