#include "proxy/measure/observatory.h"

#include <stdlib.h>

#include "common/metrics/exposition.h"
#include "proxy/relay/http_door.h"

struct observatory {
    const struct commons *commons;
    struct station *const *stations;
    struct collector *collector;
    struct endpoint *endpoint;
    struct listener *listener; /* NULL without metrics-port */
    struct topology *topology; /* NULL before the first */
    bool is_stopping;
};

static const char *obstacle(void *context)
{
    const struct observatory *observatory = context;
    if (observatory->is_stopping)
        return "the proxy is stopping";
    return observatory->topology ? NULL : "the proxy has no topology yet; see its log";
}

/* Until there is a topology the secrets are not known, and there is nothing to keep secret. */
static bool admits(void *context, struct slice secret)
{
    const struct observatory *observatory = context;
    if (!observatory->topology)
        return true;
    const char *token = settings_text(observatory->topology->settings, SETTING_ADMIN_TOKEN);
    const char *password = settings_text(observatory->topology->settings, SETTING_PASSWORD);
    return (!*token && !*password) || (*token && slice_is_secret(secret, token)) ||
           (*password && slice_is_secret(secret, password));
}

static void expose(void *context, struct evbuffer *page)
{
    struct observatory *observatory = context;
    const struct commons *commons = observatory->commons;
    size_t clients = 0;
    for (struct station *const *station = observatory->stations; *station; station++)
        clients += (*station)->client_count;
    exposition_single(page, "keyway_proxy_ready", "Whether it takes clients.", !obstacle(context));
    exposition_single(page, "keyway_proxy_threads", "Worker threads.",
                      (double)commons->worker_count);
    exposition_single(page, "keyway_proxy_clients", "Clients that are connected.", (double)clients);
    exposition_single(page, "keyway_proxy_max_clients",
                      "Clients that max-clients and the limit on open files allow.",
                      (double)commons->client_limit);
    exposition_single(page, "keyway_proxy_rejected_clients_total",
                      "Clients that were turned away by that limit.",
                      (double)commons->rejected_clients);
    if (!observatory->topology)
        return;
    exposition_single(page, "keyway_proxy_epoch", "The newest epoch that it has been given.",
                      (double)observatory->topology->epoch);
    const struct books *books = collector_books(observatory->collector);
    books_expose_commands(books, "keyway_proxy", page);
    books_expose_groups(books, "keyway_proxy", page);
}

static const struct endpoint_owner owner = {"keyway-proxy", expose, obstacle, admits};

struct observatory *observatory_new(struct event_base *base, const struct commons *commons,
                                    struct station *const *stations, struct error *error)
{
    struct observatory *observatory = memory_new(1, sizeof(*observatory));
    observatory->commons = commons;
    observatory->stations = stations;
    observatory->collector = collector_new(base, commons->worker_count);
    observatory->endpoint = endpoint_new(base, observatory->collector, &owner, observatory, error);
    if (observatory->endpoint && http_door_listen(base, commons->settings, observatory->endpoint,
                                                  &observatory->listener, error))
        return observatory;
    observatory_free(observatory);
    return NULL;
}

void observatory_free(struct observatory *observatory)
{
    if (!observatory)
        return;
    if (observatory->listener)
        listener_free(observatory->listener);
    endpoint_free(observatory->endpoint);
    collector_free(observatory->collector);
    topology_release(observatory->topology);
    free(observatory);
}

void observatory_equip(const struct observatory *observatory, struct station *station)
{
    station->meter = collector_meter(observatory->collector, station->index);
    station->relay->endpoint = observatory->endpoint;
}

void observatory_give_topology(struct observatory *observatory, struct topology *topology)
{
    int *ids = topology_group_ids(topology);
    collector_set_groups(observatory->collector, ids, topology->group_count, topology->owners);
    free(ids);
    topology_retain(topology);
    topology_release(observatory->topology);
    observatory->topology = topology;
}

void observatory_note_stop(struct observatory *observatory)
{
    observatory->is_stopping = true;
}
