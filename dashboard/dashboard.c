#include "dashboard/dashboard.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "dashboard/measure/measures.h"
#include "dashboard/roster.h"

static void on_topology(void *context, struct topology *topology)
{
    struct dashboard *dashboard = context;
    log_info("using epoch %" PRIu64 " of cluster %s", topology->epoch, topology->cluster_id);
    if (dashboard->leading && dashboard->topology)
        chronicle_compare(&dashboard->chronicle, dashboard->topology, topology);
    topology_release(dashboard->topology);
    dashboard->topology = topology_retain(topology);
    dashboard->office.topology = topology;
    fleet_set_topology(dashboard->fleet, topology);
    health_set_topology(dashboard->health, topology);
    failover_set_topology(dashboard->failover, topology);
    mirror_follow_topology(dashboard->mirror);
    switcher_follow_topology(dashboard->switcher);
    finder_wake(dashboard->finder);
    mover_set_topology(dashboard->mover, topology);
    sharding_set_topology(dashboard->sharding, topology);
    measures_follow_topology(dashboard->measures);
    /* A topology that goes missing from now on must not be replaced by a new cluster's. */
    founder_set_term(dashboard->founder, STORE_NO_TERM);
}

static void on_term(void *context, uint64_t term)
{
    struct dashboard *dashboard = context;
    dashboard->leading = dashboard->office.leading = term != STORE_NO_TERM;
    if (dashboard->leading)
        log_info("this dashboard leads");
    else
        log_warning("this dashboard has lost the lead");
    authority_set_term(dashboard->authority, term);
    editor_set_term(dashboard->editor, term);
    mover_set_term(dashboard->mover, term);
    health_set_leading(dashboard->health, dashboard->leading);
    failover_set_leading(dashboard->failover, dashboard->leading);
    fleet_set_leading(dashboard->fleet, dashboard->leading);
    switcher_follow_lead(dashboard->switcher);
    finder_wake(dashboard->finder);
    if (!dashboard->topology)
        founder_set_term(dashboard->founder, term);
}

static void on_node_checked(void *context)
{
    struct dashboard *dashboard = context;
    mirror_wake(dashboard->mirror);
    switcher_wake(dashboard->switcher);
}

struct dashboard *dashboard_new(struct event_base *base, const struct settings *settings,
                                const struct address *address, struct error *error)
{
    const char *notify_command = settings_text(settings, SETTING_NOTIFY_COMMAND);
    struct store *store =
        notifier_check(notify_command, error) ? store_open(base, settings, error) : NULL;
    if (!store)
        return NULL;
    struct dialer *dialer = dialer_new(base, settings_text(settings, SETTING_DNS_SERVER), error);
    struct founder *founder = dialer ? founder_new(store, dialer, settings, error) : NULL;
    if (!founder) {
        if (dialer)
            dialer_free(dialer);
        store_close(store);
        return NULL;
    }

    struct dashboard *dashboard = memory_new(1, sizeof(*dashboard));
    dashboard->address = *address;
    dashboard->store = store;
    dashboard->founder = founder;
    dashboard->dialer = dialer;
    dashboard->authority = authority_new(store, dialer);
    dashboard->fleet = fleet_new(base, dialer, on_node_checked, dashboard);
    dashboard->health = health_new(base, dialer, dashboard->authority, dashboard->fleet);
    dashboard->follower = follower_new(store, on_topology, dashboard);
    dashboard->editor = editor_new(store, dashboard->follower);
    dashboard->sharding = sharding_new(store, dialer, dashboard->editor);
    dashboard->mover =
        mover_new(store, dashboard->authority, dashboard->editor, dashboard->health, settings);
    dashboard->office = (struct office){.store = store,
                                        .editor = dashboard->editor,
                                        .authority = dashboard->authority,
                                        .health = dashboard->health,
                                        .fleet = dashboard->fleet,
                                        .chronicle = &dashboard->chronicle};
    dashboard->failover = failover_new(&dashboard->office, address);
    dashboard->finder = finder_new(&dashboard->office);
    dashboard->mirror = mirror_new(&dashboard->office);
    dashboard->switcher = switcher_new(&dashboard->office);
    dashboard->notifier = notifier_new(base, &dashboard->chronicle, notify_command);
    dashboard->measures = measures_new(dashboard);
    char *record = roster_dashboard_record(address);
    store_campaign(store, record, on_term, dashboard);
    free(record);
    return dashboard;
}

void dashboard_free(struct dashboard *dashboard)
{
    measures_free(dashboard->measures);
    mover_free(dashboard->mover);
    switcher_free(dashboard->switcher);
    mirror_free(dashboard->mirror);
    finder_free(dashboard->finder);
    failover_free(dashboard->failover);
    notifier_free(dashboard->notifier);
    chronicle_clear(&dashboard->chronicle);
    health_free(dashboard->health);
    fleet_free(dashboard->fleet);
    sharding_free(dashboard->sharding);
    editor_free(dashboard->editor);
    founder_free(dashboard->founder);
    follower_free(dashboard->follower);
    authority_free(dashboard->authority);
    store_resign(dashboard->store);
    store_close(dashboard->store);
    dialer_free(dashboard->dialer);
    topology_release(dashboard->topology);
    free(dashboard);
}
