#include "dashboard/measure/sources.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/metrics/endpoint.h"
#include "dashboard/api/exchange.h"

void sources_init(struct sources *sources, struct store *store, struct dialer *dialer,
                  struct accounts *accounts)
{
    *sources = (struct sources){.store = store, .dialer = dialer, .accounts = accounts};
}

static void drop(struct source *source)
{
    LIST_REMOVE(source, link);
    informant_free(source->informant);
    json_decref(source->counts);
    free(source);
}

static void drop_unlisted(struct sources *sources, bool nodes)
{
    for (struct source *source = LIST_FIRST(&sources->list), *next; source; source = next) {
        next = LIST_NEXT(source, link);
        if ((source->group != 0) != nodes)
            continue;
        if (source->is_listed)
            source->is_listed = false;
        else
            drop(source);
    }
}

void sources_clear(struct sources *sources)
{
    store_cancel(sources->listing);
    drop_unlisted(sources, false);
    drop_unlisted(sources, true);
    topology_release(sources->topology);
}

void source_ask(struct source *source, const char *path, informant_callback *callback,
                void *context)
{
    const struct settings *settings = source->sources->topology->settings;
    const char *secret = settings_text(settings, SETTING_PASSWORD);
    if (!*secret)
        secret = settings_text(settings, SETTING_ADMIN_TOKEN);
    informant_ask(source->informant, path, source->group ? "" : secret, callback, context);
}

static void on_counts(void *context, json_t *report, const char *failure)
{
    struct source *source = context;
    source->is_asked = false;
    error_format(&source->problem, "%s", failure ? failure : "");
    if (!report)
        return;
    accounts_add(source->sources->accounts, report, source->counts, source->group);
    json_decref(source->counts);
    source->counts = json_incref(report);
}

static void ask_for_counts(struct source *source)
{
    if (source->is_asked) {
        if (!source->problem.text[0])
            error_format(&source->problem, "it has not answered for a second");
        return;
    }
    source->is_asked = true;
    source_ask(source, ENDPOINT_COUNTS_PATH, on_counts, source);
}

/* Returns the source if it is new. */
static struct source *list(struct sources *sources, const struct address *address,
                           const struct address *endpoint, int group)
{
    struct source *source;
    LIST_FOREACH (source, &sources->list, link) {
        if (source->group == group && source->endpoint.port == endpoint->port &&
            address_equal(&source->address, address)) {
            source->is_listed = true;
            return NULL;
        }
    }
    source = memory_new(1, sizeof(*source));
    *source = (struct source){
        .sources = sources,
        .address = *address,
        .endpoint = *endpoint,
        .group = group,
        .informant = informant_new(store_base(sources->store), sources->dialer, endpoint),
        .is_listed = true,
    };
    LIST_INSERT_HEAD(&sources->list, source, link);
    return source;
}

/* A proxy of a version that measures nothing has no `metrics` in its record. */
static void list_proxy(struct sources *sources, const char *text)
{
    json_t *record = json_loads(text, 0, NULL);
    const char *address_text, *endpoint_text;
    struct address address, endpoint;
    struct error ignored;
    if (json_unpack(record, "{ss ss}", "addr", &address_text, "metrics", &endpoint_text) == 0 &&
        address_parse(&address, address_text, &ignored) &&
        address_parse(&endpoint, endpoint_text, &ignored)) {
        struct source *source = list(sources, &address, &endpoint, 0);
        if (source)
            ask_for_counts(source);
    }
    json_decref(record);
}

/* While the store is away the proxies serve on, so the last list stands. */
static void on_listed(void *context, const struct store_result *result)
{
    struct sources *sources = context;
    sources->listing = NULL;
    if (result->outcome != STORE_OK)
        return;
    for (size_t index = 0; index < result->record_count; index++)
        list_proxy(sources, result->records[index]);
    drop_unlisted(sources, false);
}

static void list_nodes(struct sources *sources, const struct topology *topology)
{
    for (size_t i = 0; topology->mode == TOPOLOGY_NATIVE && i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        for (size_t j = 0; j < group->server_count; j++)
            if (topology_has_node(&group->servers[j]) && !group->servers[j].is_stock)
                list(sources, &group->servers[j].node, &group->servers[j].node, group->id);
    }
    drop_unlisted(sources, true);
}

void sources_poll(struct sources *sources, struct topology *topology)
{
    struct topology *before = sources->topology;
    sources->topology = topology_retain(topology);
    struct source *source;
    LIST_FOREACH (source, &sources->list, link)
        ask_for_counts(source);
    if (topology != before)
        list_nodes(sources, topology);
    topology_release(before);
    if (!sources->listing)
        sources->listing = store_list(sources->store, STORE_PROXIES, on_listed, sources);
}

void sources_note_missing(json_t *missing, const struct address *address, const char *problem)
{
    json_array_append_new(missing, json_pack("{ss so}", "addr", address->text, "problem",
                                             exchange_json_text(problem)));
}
