#include "dashboard/failover/succession.h"

#include <inttypes.h>
#include <strings.h>
#include <sys/param.h>

enum {
    SILENCE_LIMIT_MS = 1000,
    PLANNED_LAG_MS = 2000,   /* checks are up to half a second apart, on both sides */
    STALE_FACTOR = 10,       /* times down-after-ms */
    LEAST_STALE_MS = 3000,   /* for the same reason */
    UNSEEN_STALE_MS = 60000, /* when it is not known for how much of it the master was dead */
};

static const struct server_info *info_of(const struct situation *situation, size_t index)
{
    return &situation_view(situation, index)->info;
}

static bool has_copy(const struct situation *situation, size_t index)
{
    return situation_view(situation, index)->answering &&
           server_info_has_synced(info_of(situation, index));
}

bool succession_is_detached(const struct situation *situation, size_t index)
{
    const struct server_view *view = situation_view(situation, index);
    return view->answering && view->asked_ms >= situation->memory->step_ms &&
           roles_find_source(situation->group, &view->info) == situation->memory->server_count;
}

static bool has_all_of(const struct situation *situation, size_t index, size_t other)
{
    const struct server_info *own = info_of(situation, index), *theirs = info_of(situation, other);
    return strcmp(own->history, theirs->history) == 0 && own->offset >= theirs->offset;
}

/* WAIT counts any replicas, so another may have stood in for one that is SYNC_WHOLE; even a joining
 * one, for a proxy that has not heard of it. An answered write is therefore on all that are whole,
 * or on some that is not. */
bool succession_is_whole(const struct situation *situation, size_t index)
{
    const struct topology_group *group = situation->group->stored;
    bool covers_listed = false;
    for (size_t i = 1; i < group->server_count; i++) {
        if (!has_copy(situation, i))
            continue;
        enum topology_sync sync = group->servers[i].sync;
        bool is_final =
            group->failover != FAILOVER_ELECTING || succession_is_detached(situation, i);
        covers_listed |= sync == SYNC_WHOLE && is_final && has_all_of(situation, index, i);
        if (sync != SYNC_WHOLE && has_all_of(situation, i, index) &&
            !has_all_of(situation, index, i))
            return false;
    }
    return covers_listed;
}

/* For how long it had been missing writes when the master was last seen. */
static bool is_stale(const struct situation *situation, size_t index, int64_t *behind_ms)
{
    const struct group_memory *memory = situation->memory;
    const struct server_info *info = info_of(situation, index);
    int64_t limit_ms = MAX(STALE_FACTOR * situation->down_after_ms, LEAST_STALE_MS);
    int64_t unlinked_ms =
        situation_view(situation, index)->asked_ms - (info->link_up ? 0 : 1000 * info->link_down_s);
    if (!memory->served_ms) {
        *behind_ms = memory->began_ms - unlinked_ms;
        return *behind_ms > MAX(limit_ms, UNSEEN_STALE_MS);
    }
    if (strcmp(info->history, memory->served.history) == 0 && info->offset >= memory->served.offset)
        return false;
    int64_t goal_ms = memory->servers[index].goal_ms;
    *behind_ms = memory->served_ms - (goal_ms ? MIN(goal_ms, unlinked_ms) : unlinked_ms);
    return *behind_ms > limit_ms;
}

static bool admits_after_failure(const struct situation *situation, size_t index,
                                 struct error *reason)
{
    const struct server_info *info = info_of(situation, index);
    const struct group_memory *memory = situation->memory;
    if (!server_info_has_synced(info))
        return error_set(reason, "has not synced since it started");
    if (strcmp(info->history, memory->servers[index].foreign_history) == 0 ||
        (info->master_port != 0 &&
         roles_find_source(situation->group, info) == memory->server_count))
        return error_set(reason, "has another master's data");
    if (situation_has_restarted(situation) && info_of(situation, 0)->is_master &&
        strcmp(info->history, info_of(situation, 0)->history) == 0)
        return error_set(reason, "has already copied the restarted master");
    if (situation_is_outvoted(situation, index))
        return error_set(reason, "is out of most witnesses' reach");
    if (situation->group->awaits_replicas)
        return succession_is_whole(situation, index) ||
               error_set(reason, "is not in sync, so it may lack answered writes");
    int64_t behind_ms;
    return !is_stale(situation, index, &behind_ms) ||
           error_set(reason, "is stale: it was %" PRId64 " s behind", behind_ms / 1000);
}

static bool admits_planned(const struct situation *situation, size_t index, struct error *reason)
{
    const struct server_info *info = info_of(situation, index);
    const struct group_memory *memory = situation->memory;
    int64_t goal_ms = memory->servers[index].goal_ms;
    if (!server_info_has_synced(info) || !info->link_up ||
        roles_find_source(situation->group, info) == memory->server_count)
        return error_set(reason, "is not linked to the master");
    return !goal_ms || memory->served_ms - goal_ms <= PLANNED_LAG_MS ||
           error_set(reason, "is %" PRId64 " s behind", (memory->served_ms - goal_ms) / 1000);
}

bool succession_has_heard(const struct situation *situation, size_t index)
{
    const struct server_view *view = situation_view(situation, index);
    return view->answering && view->asked_ms >= situation->wished_ms;
}

bool succession_admits(const struct situation *situation, enum succession_kind kind, size_t index,
                       struct error *reason)
{
    const struct server_view *view = situation_view(situation, index);
    if (!succession_has_heard(situation, index) ||
        view_silence_ms(view, situation->now_ms) > SILENCE_LIMIT_MS)
        return error_set(reason, "does not answer");
    if (view->info.loading)
        return error_set(reason, "is loading its data");
    if (kind == SUCCESSION_FINAL && !succession_is_detached(situation, index))
        return error_set(reason, "could not be detached from the master");
    if (kind == SUCCESSION_PLANNED)
        return admits_planned(situation, index, reason);
    return kind == SUCCESSION_FORCED || admits_after_failure(situation, index, reason);
}

/* What comes before priority. Higher is better. */
static int standing_of(const struct situation *situation, size_t index)
{
    const struct server_info *info = info_of(situation, index);
    return 4 * server_info_has_synced(info) +
           2 * (situation->group->stored->servers[index].sync == SYNC_WHOLE) +
           (strcmp(info->history, situation->memory->served.history) == 0);
}

static bool is_better(const struct situation *situation, size_t index, size_t other)
{
    const struct server_info *own = info_of(situation, index), *theirs = info_of(situation, other);
    if (standing_of(situation, index) != standing_of(situation, other))
        return standing_of(situation, index) > standing_of(situation, other);
    if (own->priority != theirs->priority)
        return own->priority < theirs->priority;
    if (own->offset != theirs->offset)
        return own->offset > theirs->offset;
    return strcasecmp(own->run_id, theirs->run_id) < 0;
}

size_t succession_choose(const struct situation *situation, enum succession_kind kind,
                         struct error *reason)
{
    size_t best = 0;
    error_format(reason, "it has no replica");
    for (size_t i = 1; i < situation->memory->server_count; i++) {
        struct error fault;
        bool is_admitted = succession_admits(situation, kind, i, &fault);
        /* INFO gives a priority only for a replica. */
        if (is_admitted && info_of(situation, i)->priority == 0)
            is_admitted =
                error_set(&fault, info_of(situation, i)->is_master ? "is not a replica"
                                                                   : "has replica-priority 0");
        if (!is_admitted)
            error_format(reason, "%s%s%s %s", i > 1 ? reason->text : "", i > 1 ? "; " : "",
                         situation->group->members[i].address->text, fault.text);
        else if (!best || is_better(situation, i, best))
            best = i;
    }
    return best;
}
