#include "dashboard/move/course.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "dashboard/move/custody.h"
#include "dashboard/move/durability.h"
#include "dashboard/move/fence.h"
#include "dashboard/move/handover.h"
#include "dashboard/move/piecemeal.h"
#include "dashboard/move/sweep.h"
#include "dashboard/servers/listing.h"

enum {
    REPLICA_PATIENCE_MS = 500
};

static struct channel *connect_to_master(struct liaison *liaison,
                                         const struct topology_group *group, struct error *error)
{
    struct channel *channel =
        liaison_connect(liaison, topology_master(group), LIAISON_FIRST, error);
    if (!channel)
        return NULL;
    struct slice info = channel_ask_line(channel, "INFO persistence replication").text;
    if (channel_check(channel, error) && durability_is_serving(channel, info, error))
        return channel;
    channel_free(channel);
    return NULL;
}

/* First sees to it that the deleted keys do not come back with a restart or a replica. */
static bool conclude(struct errand *errand, struct liaison *liaison, struct channel *swept,
                     struct error *error)
{
    /* They would be in no client's way, so a full disk is no reason to stay. */
    if (durability_relies_on_snapshots(swept) && !durability_save(swept, &errand->halt, error))
        log_warning("move %" PRIu64 ": %s", errand->parts[0].move->id, error->text);
    struct slice info = channel_ask_line(swept, "INFO replication").text, replica;
    size_t count = 0;
    for (int number; listing_next_numbered(&info, "slave", &number, &replica);)
        count += listing_item_number(replica, ',', "port") != 0 &&
                 slice_is_word(listing_item(replica, ',', "state"), "online");
    durability_await_replicas(swept, count, REPLICA_PATIENCE_MS);
    return durability_await_log(swept, &errand->halt, error) && liaison_conclude(liaison, error);
}

/* False if a search is needed after all, as when a full disk has left the list unreadable. */
static bool clean_by_list(const struct copy *copy, struct error *error)
{
    return copy->copied && sweep_listed(copy->errand, copy->source, copy->copied, error) &&
           sweep_count_swaps(copy->source) == copy->source_swaps;
}

/* `copy` may be NULL. */
static bool clean(struct errand *errand, struct liaison *liaison, struct channel *source,
                  const struct copy *copy, struct error *error)
{
    return fence_await_all(errand, liaison, error) &&
           ((copy && clean_by_list(copy, error)) ||
            sweep_search(errand, source, SWEEP_ALL, SWEEP_ALL, error)) &&
           conclude(errand, liaison, source, error);
}

static bool open_link(struct copy *copy, struct liaison *liaison, struct error *error)
{
    struct errand *errand = copy->errand;
    struct channel *channel =
        liaison_connect(liaison, errand->snapshot_server, LIAISON_FURTHER, error);
    /* The last try may have failed for want of room on that server's disk. */
    bool avoids_disk = errand->failures > 1;
    copy->link =
        channel ? link_open(channel, errand->spool, avoids_disk, &errand->halt, error) : NULL;
    return copy->link;
}

static bool copy_and_commit(struct copy *copy, struct liaison *liaison, struct error *error)
{
    struct errand *errand = copy->errand;
    copy->source = connect_to_master(liaison, errand->source, error);
    if (!copy->source)
        return false;
    copy->source_swaps = sweep_count_swaps(copy->source);
    for (size_t i = 0; i < errand->part_count; i++)
        if (!target_open(&copy->targets[i], errand, &errand->parts[i], liaison, error))
            return false;
    /* An earlier try's copies would count against the target's room. */
    bool judges = errand->parts[0].move->step == MOVE_WAITING;
    if (!copy_estimate(copy, judges, error) || !liaison_advance(liaison, MOVE_COPYING, error) ||
        !open_link(copy, liaison, error) || !fence_await_all(errand, liaison, error))
        return false;
    /* A key that was left there, by an earlier try or by an old backup, must not come back. */
    for (size_t i = 0; i < errand->part_count; i++)
        if (!target_empty(&copy->targets[i], SWEEP_ALL, error))
            return false;
    return copy_seed(copy, error) && handover_run(copy, liaison, error);
}

/* Comes between the commit and the cleaning. The run id is dropped once a snapshot has the keys, as
 * a restart then loses none. */
static bool secure_keys(struct errand *errand, struct errand_part *part, struct channel *target,
                        struct error *error)
{
    struct slice info = channel_ask_line(target, "INFO server persistence").text;
    if (!channel_check(target, error))
        return false;
    if (listing_number(info, "aof_enabled"))
        return true;
    /* The commit waited for the target's replicas, so one that has been promoted has the keys. A
     * node whose server restarts has such a replica take over. */
    struct slice run = listing_field(info, "run_id");
    bool is_heir = errand_is_native(errand)
                       ? part->target->server_count > 1
                       : slice_equal(run, slice_of(part->target->promoted_run));
    errand->has_left_copies |= !is_heir && !slice_equal(run, slice_of(part->target_run));
    if (errand->has_left_copies || !durability_relies_on_snapshots(target))
        return channel_check(target, error);
    if (!durability_save(target, &errand->halt, error))
        return false;
    part->target_run[0] = '\0';
    return true;
}

static bool move_keys(struct errand *errand, struct liaison *liaison, struct error *error)
{
    struct copy copy = {.errand = errand,
                        .targets = memory_new(errand->part_count, sizeof(struct target)),
                        .copied = ledger_new(errand->spool),
                        .streams = ledger_new(errand->spool)};
    bool goes_on = copy_and_commit(&copy, liaison, error);
    link_free(copy.link);
    bool has_saved = false;
    for (size_t i = 0; i < errand->part_count; i++) {
        goes_on = goes_on && secure_keys(errand, &errand->parts[i], copy.targets[i].channel, error);
        has_saved |= !*errand->parts[i].target_run;
        target_close(&copy.targets[i]);
    }
    goes_on = goes_on && (!has_saved || liaison_advance(liaison, MOVE_CLEANING, error)) &&
              clean(errand, liaison, copy.source, &copy, error);
    channel_free(copy.source);
    ledger_free(copy.copied);
    ledger_free(copy.streams);
    key_set_clear(&copy.spoiled);
    free(copy.targets);
    return goes_on;
}

static bool check_target(struct errand *errand, struct liaison *liaison, struct error *error)
{
    struct errand_part *part = &errand->parts[0];
    memcpy(part->target_run, part->move->target_run, sizeof(part->target_run));
    if (!*part->target_run)
        return true;
    struct channel *target = connect_to_master(liaison, part->target, error);
    bool is_checked = target && secure_keys(errand, part, target, error);
    channel_free(target);
    return is_checked;
}

static bool resume_cleaning(struct errand *errand, struct liaison *liaison, struct error *error)
{
    if (!check_target(errand, liaison, error))
        return false;
    if (errand->has_left_copies)
        return liaison_conclude(liaison, error);
    struct channel *source = connect_to_master(liaison, errand->source, error);
    bool is_done = source && liaison_advance(liaison, MOVE_CLEANING, error) &&
                   clean(errand, liaison, source, NULL, error);
    channel_free(source);
    return is_done;
}

static bool undo(struct errand *errand, struct liaison *liaison, struct error *error)
{
    struct channel *target = connect_to_master(liaison, errand->parts[0].target, error);
    bool is_done = target && liaison_advance(liaison, MOVE_UNDOING, error) &&
                   sweep_search(errand, target, SWEEP_ALL, SWEEP_ALL, error) &&
                   conclude(errand, liaison, target, error);
    channel_free(target);
    return is_done;
}

/* The cleaning is left to the next errand, which finds the source as a recorded commit would. */
static bool record_commit(struct errand *errand, struct liaison *liaison, struct error *error)
{
    struct errand_part *part = &errand->parts[0];
    struct channel *target = connect_to_master(liaison, part->target, error);
    if (!target)
        return false;
    struct slice run = listing_field(channel_ask_line(target, "INFO server").text, "run_id");
    snprintf(part->target_run, sizeof(part->target_run), "%.*s", (int)run.length, run.data);
    bool is_read = channel_check(target, error);
    channel_free(target);
    return is_read && liaison_advance(liaison, MOVE_CLEANING, error);
}

static bool go_on(struct errand *errand, struct liaison *liaison, struct error *error)
{
    enum move_step step = errand->parts[0].move->step;
    if (errand->is_by_key)
        return piecemeal_run(errand, liaison, error);
    bool is_committed = false;
    if (errand_is_native(errand) && !custody_review(errand, &is_committed, error))
        return false;
    if (step == MOVE_CLEANING)
        return resume_cleaning(errand, liaison, error);
    if (is_committed)
        return record_commit(errand, liaison, error);
    return step == MOVE_UNDOING ? undo(errand, liaison, error) : move_keys(errand, liaison, error);
}

void course_run(struct errand *errand, struct liaison *liaison)
{
    if (go_on(errand, liaison, &errand->problem))
        errand->result = ERRAND_DONE;
}
