#include "dashboard/nodes/finder.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"

enum {
    LOOK_MS = 100,
    GATHERING_MS = 300, /* for the other nodes to be found, so that they share an epoch */
    UNMARKED_MS = 5000, /* within which a node marks a server that has started */
};

struct finder {
    const struct office *office;
    struct event *timer;
    bool is_editing;
    int64_t found_ms; /* since when something has waited to be recorded; or 0 */
};

/* Returns whether that changes `server`, which is the caller's copy of the topology's. */
static bool identify(const struct office *office, size_t group, size_t index,
                     struct topology_server *server)
{
    const struct server_view *view = health_view(office->health, group, index);
    if (!view->answering)
        return false;
    const struct node_view *node =
        fleet_view(office->fleet, view->node.port ? &view->node : &server->node);
    if (node && node->answering && !node->is_stock &&
        strcmp(node->status.server_run_id, view->info.run_id) == 0) {
        bool is_known = address_equal(&server->node, &node->address) && node_is_heard(node, server);
        server->node = node->address;
        memcpy(server->node_id, node->status.id, sizeof(server->node_id));
        return !is_known;
    }
    if (!node || !node->checked || view->node.port || !view->takes_marker ||
        view->asked_ms - view->connected_ms < UNMARKED_MS)
        return false;
    server->node = (struct address){0};
    server->node_id[0] = '\0';
    return true;
}

/* Makes the changes in `draft`, unless that is NULL. Returns whether there are any. */
static bool survey(const struct office *office, struct topology *draft, bool *has_all)
{
    const struct topology *topology = office->topology;
    bool has_news = false;
    *has_all = true;
    for (size_t i = 0; i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++) {
            struct topology_server server = topology->groups[i].servers[j];
            bool is_new = identify(office, i, j, &server);
            has_news |= is_new;
            *has_all &= topology_has_node(&server);
            if (!is_new || !draft)
                continue;
            draft->groups[i].servers[j] = server;
            log_info("group %d: server %s has %s%s", topology->groups[i].id, server.address.text,
                     topology_has_node(&server) ? "the node " : "no node now", server.node.text);
        }
    }
    return has_news;
}

static bool is_on_duty(const struct office *office)
{
    return office->leading && office->topology && office->topology->mode == TOPOLOGY_PROXIED &&
           office->topology->switch_step == SWITCH_NONE;
}

static enum edit_outcome edit(void *context, struct topology *draft, struct error *error)
{
    (void)error;
    const struct office *office = ((struct finder *)context)->office;
    bool has_all;
    return is_on_duty(office) && draft->epoch == office->topology->epoch &&
                   survey(office, draft, &has_all)
               ? EDIT_MADE
               : EDIT_NEEDLESS;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    (void)epoch;
    struct finder *finder = context;
    finder->is_editing = false;
    finder->found_ms = 0;
    if (outcome != EDIT_MADE && outcome != EDIT_NEEDLESS)
        log_debug("the servers' nodes were not stored: %s", reason);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct finder *finder = context;
    if (!is_on_duty(finder->office))
        return;
    timer_start(finder->timer, LOOK_MS);
    bool has_all, has_news = survey(finder->office, NULL, &has_all);
    int64_t now_ms = clock_now_ms();
    if (!has_news || !finder->found_ms)
        finder->found_ms = has_news ? now_ms : 0;
    if (has_news && !finder->is_editing && (has_all || now_ms - finder->found_ms >= GATHERING_MS)) {
        finder->is_editing = true;
        editor_submit(finder->office->editor, edit, on_edited, finder);
    }
}

void finder_wake(struct finder *finder)
{
    if (!evtimer_pending(finder->timer, NULL))
        timer_start(finder->timer, 0);
}

struct finder *finder_new(const struct office *office)
{
    struct finder *finder = memory_new(1, sizeof(*finder));
    finder->office = office;
    finder->timer = memory_require(evtimer_new(store_base(office->store), on_timer, finder));
    return finder;
}

void finder_free(struct finder *finder)
{
    event_free(finder->timer);
    free(finder);
}
