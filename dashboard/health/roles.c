#include "dashboard/health/roles.h"

#include <strings.h>

/* Whether the view counts every key, and was taken since `other` last may have restarted. */
static bool is_current(const struct server_view *view, const struct server_view *other)
{
    return view->answering && !view->info.loading && view->asked_ms >= other->connected_ms;
}

static bool follows(const struct server_info *info, const struct address *master)
{
    return !info->is_master && info->master_port == master->port &&
           strcasecmp(info->master_host, master->host) == 0;
}

static void explain_sparing(struct role_verdict *verdict, const char *what_happens,
                            const struct role_member *master, const struct role_member *replica)
{
    verdict->state = SERVER_DOWN;
    error_format(&verdict->detail,
                 "%s: replica %s holds keys and master %s was found empty, so a sync would erase "
                 "them. To keep them, swap the two roles in the topology and raise its epoch; to "
                 "discard them, run REPLICAOF NO ONE and FLUSHALL on the replica",
                 what_happens, replica->address->text, master->address->text);
}

static void judge_master(struct role_verdict *verdict, const struct role_member *group,
                         size_t count)
{
    const struct server_view *master = group[0].view;
    if (master->info.is_master) {
        verdict->state = SERVER_UP;
        return;
    }

    const struct role_member *unknown = NULL;
    for (size_t i = 1; master->info.keys == 0 && i < count; i++) {
        if (!is_current(group[i].view, master)) {
            unknown = &group[i];
        } else if (group[i].view->info.keys > 0) {
            explain_sparing(verdict, "not made master", &group[0], &group[i]);
            return;
        }
    }
    if (!unknown) {
        verdict->order = ORDER_STAND_ALONE;
        error_format(&verdict->detail, "waiting to be made master");
    } else if (unknown->view->answering || !unknown->view->checked) {
        error_format(&verdict->detail, "waiting to hear whether replica %s holds keys",
                     unknown->address->text);
    } else {
        verdict->state = SERVER_DOWN;
        error_format(&verdict->detail,
                     "not made master: it is empty, and replica %s, which is down, may hold keys "
                     "that a sync would erase. Start that replica, or take it out of the topology",
                     unknown->address->text);
    }
}

static void judge_replica(struct role_verdict *verdict, const struct role_member *master,
                          const struct role_member *replica)
{
    const struct server_info *own = &replica->view->info, *source = &master->view->info;
    bool following = follows(own, master->address);
    bool source_known = is_current(master->view, replica->view);
    if (own->keys == 0 || (following && own->link_up))
        verdict->spared = false;
    else if (!following && source_known && source->is_master && source->keys == 0)
        verdict->spared = true;

    bool source_waits_empty = source_known && !source->is_master && source->keys == 0;
    if ((verdict->spared && !following) || (source_waits_empty && own->keys > 0)) {
        explain_sparing(verdict, "not syncing", master, replica);
        /* They may all have expired, and only a master deletes expired keys. */
        if (!own->is_master && own->keys == own->keys_with_deadline)
            verdict->order = ORDER_STAND_ALONE;
    } else if (following && own->link_up && is_current(replica->view, master->view)) {
        verdict->state = SERVER_UP;
    } else if (!source_known || !source->is_master) {
        error_format(&verdict->detail, "waiting for master %s", master->address->text);
    } else if (following) {
        error_format(&verdict->detail, "syncing with master %s", master->address->text);
    } else {
        verdict->order = ORDER_FOLLOW;
        error_format(&verdict->detail, "waiting to be made a replica of %s", master->address->text);
    }
}

struct role_verdict roles_judge(const struct role_member *group, size_t count, size_t index)
{
    const struct server_view *view = group[index].view;
    struct role_verdict verdict = {.state = SERVER_SYNCING, .spared = group[index].spared};
    if (!view->answering) {
        verdict.state = SERVER_DOWN;
        verdict.detail = view->failure;
    } else if (view->info.loading) {
        error_format(&verdict.detail, "loading its data");
    } else if (index == 0) {
        judge_master(&verdict, group, count);
    } else {
        judge_replica(&verdict, &group[0], &group[index]);
    }
    return verdict;
}

const char *roles_state_name(enum server_state state)
{
    static const char *const names[] = {
        [SERVER_UP] = "up", [SERVER_SYNCING] = "syncing", [SERVER_DOWN] = "down"};
    return names[state];
}
