#include "dashboard/health/roles.h"

#include "dashboard/health/bystander.h"

enum {
    PARALLEL_SYNCS = 2,   /* of replicas that turn to a promoted master */
    SYNC_START_MS = 1000, /* within which a replica links up, or shows that it needs a full copy */
};

/* Whether the view counts every key, and was taken since `other` last may have restarted. */
static bool is_current(const struct server_view *view, const struct server_view *other)
{
    return view->answering && !view->info.loading && view->asked_ms >= other->connected_ms;
}

const struct node_view *roles_find_rival(const struct role_group *group)
{
    for (size_t i = 0; !group->is_native && i < group->stored->server_count; i++) {
        const struct node_view *node = group->members[i].node;
        if (node_is_heard(node, &group->stored->servers[i]) && node->status.mode == TOLD_NATIVE)
            return node;
    }
    return NULL;
}

bool roles_are_ours(const struct role_group *group)
{
    return !group->is_native && !group->is_switching && !roles_find_rival(group);
}

static bool follows_node(const struct role_group *group, const struct server_info *info,
                         size_t index)
{
    const struct topology_server *server = &group->stored->servers[index];
    return topology_has_node(server) && server_info_follows(info, &server->node);
}

size_t roles_find_source(const struct role_group *group, const struct server_info *info)
{
    size_t index = 0;
    while (index < group->stored->server_count &&
           !server_info_follows(info, group->members[index].address) &&
           !follows_node(group, info, index))
        index++;
    return index;
}

/* Its data is the group's by the failover's decision, however little there is. */
static bool has_chosen_master(const struct role_group *group)
{
    const struct server_view *master = group->members[0].view;
    return master->answering && *group->stored->promoted_run &&
           strcmp(master->info.run_id, group->stored->promoted_run) == 0;
}

static void explain_sparing(struct role_verdict *verdict, const char *what_happens,
                            const struct role_group *group, const struct role_member *replica)
{
    verdict->state = SERVER_DOWN;
    error_format(&verdict->detail,
                 "%s: replica %s holds keys and master %s was found empty, so a sync would erase "
                 "them. To keep them, run keyway failover %d --to %s --force; to discard them, run "
                 "REPLICAOF NO ONE and FLUSHALL on the replica",
                 what_happens, replica->address->text, group->members[0].address->text,
                 group->stored->id, replica->address->text);
}

static void judge_master(struct role_verdict *verdict, const struct role_group *group)
{
    const struct server_view *master = group->members[0].view;
    if (master->info.is_master) {
        verdict->state = SERVER_UP;
        return;
    }

    const struct role_member *unknown = NULL;
    bool is_in_doubt = master->info.keys == 0 && !has_chosen_master(group);
    for (size_t i = 1; is_in_doubt && i < group->stored->server_count; i++) {
        const struct role_member *replica = &group->members[i];
        if (!is_current(replica->view, master)) {
            unknown = replica;
        } else if (replica->view->info.keys > 0) {
            explain_sparing(verdict, "not made master", group, replica);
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

/* A master's WAIT counts only its own replicas. */
static bool is_chained(const struct role_group *group, size_t index)
{
    size_t source = roles_find_source(group, &group->members[index].view->info);
    if (group->awaits_replicas || group->members[index].is_left_over || source == 0 ||
        source == group->stored->server_count)
        return false;
    const struct server_view *link = group->members[source].view;
    return link->answering && link->info.link_up &&
           server_info_follows(&link->info, group->members[0].address);
}

static bool must_queue(const struct role_group *group, int64_t now_ms)
{
    size_t syncs = 0;
    for (size_t i = 1; has_chosen_master(group) && i < group->stored->server_count; i++) {
        const struct server_view *view = group->members[i].view;
        bool is_linked =
            view->info.link_up && server_info_follows(&view->info, group->members[0].address);
        bool was_just_told = view->changed_ms >= group->members[0].view->changed_ms &&
                             view->changed_ms && now_ms - view->changed_ms < SYNC_START_MS;
        syncs += view->answering && !view->info.is_master && !is_linked &&
                 (view->info.copying || view->info.loading || was_just_told);
    }
    return syncs >= PARALLEL_SYNCS;
}

static void judge_replica(struct role_verdict *verdict, const struct role_group *group,
                          size_t index, int64_t now_ms)
{
    const struct role_member *master = &group->members[0], *replica = &group->members[index];
    const struct server_info *own = &replica->view->info, *source = &master->view->info;
    verdict->is_chained = is_chained(group, index);
    bool following = server_info_follows(own, master->address) || verdict->is_chained;
    bool source_known = is_current(master->view, replica->view);
    bool has_nothing_to_lose = own->keys == 0 || has_chosen_master(group);
    /* As native mode leaves it. Its data is the master's, however the counts of keys compare. */
    bool takes_detour = follows_node(group, own, 0) && strcmp(own->history, source->history) == 0;
    if (has_nothing_to_lose || takes_detour || (following && own->link_up))
        verdict->spared = false;
    else if (!following && source_known && source->is_master && source->keys == 0)
        verdict->spared = true;

    bool source_waits_empty = source_known && !source->is_master && source->keys == 0;
    if ((verdict->spared && !following) || (source_waits_empty && !has_nothing_to_lose)) {
        explain_sparing(verdict, "not syncing", group, replica);
        /* They may all have expired, and only a master deletes expired keys. */
        if (!own->is_master && own->keys == own->keys_with_deadline)
            verdict->order = ORDER_STAND_ALONE;
    } else if (following && own->link_up && is_current(replica->view, master->view)) {
        if (group->awaits_replicas && group->stored->servers[index].sync != SYNC_WHOLE)
            error_format(&verdict->detail, ROLES_UNLISTED " with master %s", master->address->text);
        else
            verdict->state = SERVER_UP;
    } else if (!source_known || !source->is_master) {
        error_format(&verdict->detail, "waiting for master %s", master->address->text);
    } else if (following) {
        error_format(&verdict->detail, "syncing with master %s", master->address->text);
    } else {
        /* A former master may still be taking writes, so it does not queue. */
        verdict->order = own->is_master || takes_detour || !must_queue(group, now_ms) ? ORDER_FOLLOW
                                                                                      : ORDER_NONE;
        error_format(&verdict->detail, "waiting to be made a replica of %s", master->address->text);
    }
}

static void judge_in_failover(struct role_verdict *verdict, const struct role_group *group,
                              size_t index)
{
    if (index == 0) {
        verdict->state = SERVER_DOWN;
        error_format(&verdict->detail, "it has restarted or failed, and a replica may replace it");
        return;
    }
    error_format(&verdict->detail, "waiting for a new master to be chosen");
    if (group->regime == REGIME_DETACHING &&
        roles_find_source(group, &group->members[index].view->info) < group->stored->server_count)
        verdict->order = ORDER_DETACH;
}

struct role_verdict roles_judge(const struct role_group *group, size_t index, int64_t now_ms)
{
    const struct server_view *view = group->members[index].view;
    struct role_verdict verdict = {.state = SERVER_SYNCING, .spared = group->members[index].spared};
    if (!view->answering) {
        verdict.state = SERVER_DOWN;
        verdict.detail = view->failure;
    } else if (view->info.loading) {
        error_format(&verdict.detail, "loading its data");
    } else if (!roles_are_ours(group)) {
        bystander_judge(&verdict, group, index);
    } else if (group->regime != REGIME_FREE) {
        judge_in_failover(&verdict, group, index);
    } else if (index == 0) {
        judge_master(&verdict, group);
    } else {
        judge_replica(&verdict, group, index, now_ms);
    }
    return verdict;
}

const char *roles_state_name(enum server_state state)
{
    static const char *const names[] = {
        [SERVER_UP] = "up", [SERVER_SYNCING] = "syncing", [SERVER_DOWN] = "down"};
    return names[state];
}
