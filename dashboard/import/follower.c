#include "dashboard/import/follower.h"

#include <sys/param.h>

#include "common/clock.h"
#include "dashboard/import/libraries.h"
#include "dashboard/servers/listing.h"
#include "dashboard/transfer/receiver.h"

enum {
    ROUND_MS = 100,
    SILENCE_LIMIT_MS = 60000,
    /* Copying afresh pauses the source, so it rests this many times as long in between. */
    REST_FACTOR = 4,
    LONGEST_REST_MS = 10000,
};

static bool ask_offset(struct follower *follower, bool is_final, int64_t *offset,
                       struct error *error)
{
    struct slice info = channel_ask_line(follower->source, "INFO replication").text;
    if (!channel_check(follower->source, error))
        return false;
    *offset = listing_number(info, "master_repl_offset");
    if (!slice_equal(listing_field(info, "master_replid"), slice_of(link_history(follower->link))))
        return error_set(error, "it has restarted or changed its role");
    if (is_final && slice_is_word(listing_field(info, "master_link_status"), "down"))
        return error_set(error, "it is a replica that has lost its master, and may lack writes");
    return true;
}

/* Replays what comes until the link is at `offset`, or the time is up. */
static bool replay_until(struct follower *follower, int64_t offset, int64_t limit_ms,
                         struct error *error)
{
    struct landing *landing = follower->landing;
    for (int64_t now_ms;
         link_offset(follower->link) < offset && (now_ms = clock_now_ms()) < limit_ms;) {
        if (!landing_tend(landing, error))
            return false;
        if (!link_await(follower->link, 0)) {
            if (!outlet_settle(&landing->outlet, error))
                return false;
            if (!link_await(follower->link, MIN(limit_ms - now_ms, ROUND_MS)))
                continue;
        }
        struct link_command call;
        if (!link_read_command(follower->link, &call, error) ||
            (call.count > 0 && !follower_replay(follower, &call, error)))
            return false;
    }
    return outlet_settle(&landing->outlet, error);
}

static bool drain(struct follower *follower, struct error *error)
{
    int64_t offset, heard_ms = clock_now_ms();
    if (!ask_offset(follower, true, &offset, error))
        return false;
    for (int64_t reached; (reached = link_offset(follower->link)) < offset;) {
        follower->landing->tally->lag_bytes = offset - reached;
        if (!replay_until(follower, offset, clock_now_ms() + ROUND_MS, error))
            return false;
        if (link_offset(follower->link) > reached)
            heard_ms = clock_now_ms();
        if (clock_now_ms() - heard_ms > SILENCE_LIMIT_MS)
            return error_set(error, "its last writes did not come within %d s",
                             SILENCE_LIMIT_MS / 1000);
    }
    follower->landing->tally->lag_bytes = 0;
    return true;
}

static bool mend_groups(struct follower *follower, struct error *error)
{
    struct landing *landing = follower->landing;
    for (struct inventory_entry *entry = NULL;
         (entry = inventory_next(landing->inventory, entry));) {
        if (!entry->has_groups || entry->claim != CLAIM_OURS)
            continue;
        if (!landing_tend(landing, error) ||
            !outlet_enter(&landing->outlet, entry->database, error))
            return false;
        receiver_ask_groups(follower->source, inventory_key(entry));
        receiver_mend_groups(landing->outlet.channel, inventory_key(entry),
                             channel_receive(follower->source));
    }
    return channel_check(follower->source, error);
}

static bool follow(struct follower *follower, struct error *error)
{
    struct landing *landing = follower->landing;
    for (int64_t rested_ms = 0; !*landing->options->is_cut_over;) {
        int64_t offset, started_ms = clock_now_ms();
        if (started_ms >= rested_ms) {
            if (!follower_copy_stale(follower, error))
                return false;
            int64_t now_ms = clock_now_ms();
            rested_ms = now_ms + MIN(REST_FACTOR * (now_ms - started_ms), LONGEST_REST_MS);
        }
        if (follower->have_libraries_changed &&
            !libraries_match(landing, follower->source, false, error))
            return false;
        follower->have_libraries_changed = false;
        if (!ask_offset(follower, false, &offset, error))
            return false;
        landing->tally->lag_bytes = MAX(offset - link_offset(follower->link), 0);
        landing->tally->phase = IMPORT_FOLLOWING;
        if (!replay_until(follower, INT64_MAX, clock_now_ms() + ROUND_MS, error))
            return false;
    }
    return true;
}

bool follower_run(struct follower *follower, struct error *error)
{
    if (!follow(follower, error))
        return false;
    follower->landing->tally->phase = IMPORT_CUTTING_OVER;
    return drain(follower, error) && follower_copy_stale(follower, error) &&
           outlet_settle(&follower->landing->outlet, error) && mend_groups(follower, error) &&
           (follower->is_before_7 ||
            libraries_match(follower->landing, follower->source, true, error));
}
