#include "dashboard/move/handover.h"

#include <inttypes.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "coord/notice.h"
#include "dashboard/move/durability.h"
#include "dashboard/move/fence.h"
#include "dashboard/transfer/receiver.h"

enum {
    CAUGHT_UP_MS = 3,     /* a round of the stream that is this short leaves little for the hold */
    MOST_SLOW_ROUNDS = 4, /* that were no shorter than the one before */
    ROUND_PATIENCE_MS = 60000, /* with no progress */
    FIRST_PATIENCE_MS = 25,    /* for the proxies and the stream, in a hold */
    LAST_PATIENCE_MS = 1600,   /* the proxies cancel a hold at 2 s */
    FEW_BIASED = 2000,         /* their deadlines are restored in a few milliseconds */
    BIASED_A_MS = 50,          /* at the least */
    LOWERED_A_MS = 200,        /* usually */
    EXPIRY_GRACE_MS = 4,
    MOST_NAPS = 500,
};

/* How far ahead the horizon is put, step by step, while many deadlines lie before it. The nearer it
 * is, the shorter the hold; but the copy is void if the commit comes later. */
static const int64_t horizons_ms[] = {60000, 8000, 1000};

static bool replay_round(struct copy *copy, struct error *error)
{
    bool has_arrived = false;
    while (!has_arrived) {
        int64_t offset = link_offset(copy->link);
        if (!copy_replay(copy, clock_now_ms() + ROUND_PATIENCE_MS, &has_arrived, error))
            return false;
        if (!has_arrived && offset == link_offset(copy->link))
            return error_set(error, "server %s has stopped passing on the source's writes",
                             copy->errand->snapshot_server->text);
    }
    return true;
}

static bool catch_up(struct copy *copy, struct error *error)
{
    int64_t shortest_ms = INT64_MAX;
    for (int slow_rounds = 0; shortest_ms > CAUGHT_UP_MS && slow_rounds < MOST_SLOW_ROUNDS;) {
        int64_t started_ms = clock_now_ms();
        if (!replay_round(copy, error))
            return false;
        int64_t taken_ms = clock_now_ms() - started_ms;
        slow_rounds += taken_ms >= shortest_ms;
        shortest_ms = MIN(shortest_ms, taken_ms);
    }
    return true;
}

static bool lower_horizons(struct copy *copy, int64_t distance_ms, struct error *error)
{
    /* After a setback there is more to lose by haste. */
    distance_ms <<= MIN(2 * copy->errand->setbacks, 8);
    uint64_t total = 0;
    for (size_t i = 0; i < copy->errand->part_count; i++)
        total += ledger_count(copy->targets[i].bias.keys);
    for (size_t i = 0; total > FEW_BIASED && i < copy->errand->part_count; i++) {
        struct target *target = &copy->targets[i];
        int64_t horizon_ms =
            receiver_time_ms(target->channel) + distance_ms + (int64_t)total / BIASED_A_MS;
        if (!channel_check(target->channel, error) ||
            !bias_lower(&target->bias, target->channel, horizon_ms, error))
            return false;
    }
    return total <= FEW_BIASED || catch_up(copy, error);
}

static bool await_copies(struct copy *copy, struct error *error)
{
    for (size_t i = 0; i < copy->errand->part_count; i++)
        if (!target_await_copies(&copy->targets[i], error))
            return false;
    return true;
}

/* Does all that can be done before the hold. */
static bool prepare(struct copy *copy, struct liaison *liaison, struct error *error)
{
    if (!fence_await_all(copy->errand, liaison, error) || !catch_up(copy, error) ||
        !copy_mend_streams(copy, error))
        return false;
    for (size_t i = 0; i < ARRAY_LENGTH(horizons_ms); i++) {
        bool is_last = i + 1 == ARRAY_LENGTH(horizons_ms);
        if ((is_last && (!await_copies(copy, error) || !catch_up(copy, error))) ||
            !lower_horizons(copy, horizons_ms[i], error))
            return false;
    }
    return true;
}

/* Tells the proxies where, among the server's messages, each move's slots change hands. */
static bool announce(struct copy *copy, struct liaison *liaison, enum notice_kind kind,
                     struct error *error)
{
    const struct errand *errand = copy->errand;
    for (size_t i = 0; i < errand->part_count; i++) {
        struct channel *channel = kind == NOTICE_LEAVING ? copy->source : copy->targets[i].channel;
        struct notice_text text =
            notice_write(errand->topology, errand->parts[i].move, kind, liaison_epoch(liaison));
        channel_post(channel, CHANNEL_COMMAND(slice_of("SPUBLISH"), slice_of(NOTICE_CHANNEL),
                                              (struct slice){text.bytes, text.length}));
        if (!channel_settle(channel, error))
            return false;
    }
    return true;
}

/* A deadline that has passed would delete its key with no `expired` event. So it is put off for a
 * moment, and that moment is waited out. */
static bool lower_all(struct target *target, struct error *error)
{
    struct bias *bias = &target->bias;
    bias->least_ms = receiver_time_ms(target->channel) + EXPIRY_GRACE_MS +
                     (int64_t)ledger_count(bias->keys) / LOWERED_A_MS;
    bias->has_put_off = false;
    if (!bias_lower(bias, target->channel, INT64_MIN, error))
        return false;
    /* Counted as well, in case that clock is set back. */
    for (int naps = 0; bias->has_put_off && naps < MOST_NAPS &&
                       receiver_time_ms(target->channel) <= bias->least_ms;
         naps++)
        usleep(1000);
    return channel_check(target->channel, error);
}

static bool restore_deadlines(struct target *target, struct error *error)
{
    struct bias *bias = &target->bias;
    bool is_late =
        bias->horizon_ms < BIAS_SPAN && receiver_time_ms(target->channel) >= bias->horizon_ms;
    if (!is_late && !bias->has_clashed)
        return lower_all(target, error);
    error_format(error, is_late ? "copies may have expired before the commit"
                                : "a key's deadline looked like a biased one");
    return errand_end(target->errand, ERRAND_OVERTAKEN);
}

/* There is no way back from here but to start again. */
static bool seal(struct copy *copy, struct liaison *liaison, struct error *error)
{
    size_t count = copy->errand->part_count;
    if (!copy_mend_streams(copy, error) || !announce(copy, liaison, NOTICE_ARRIVING, error))
        return false;
    for (size_t i = 0; i < count; i++)
        if (!restore_deadlines(&copy->targets[i], error))
            return false;
    if (!copy_mend_rest(copy, error))
        return false;
    for (size_t i = 0; i < count; i++)
        if (!target_seal(&copy->targets[i], error))
            return false;
    /* A target that was killed with these last writes unlogged would come back with old values and
     * biased deadlines, and nothing would tell. */
    for (size_t i = 0; i < count; i++)
        if (!durability_await_log(copy->targets[i].channel, &copy->errand->halt, error))
            return false;
    return announce(copy, liaison, NOTICE_ARRIVED, error);
}

static bool fence_proxies(struct copy *copy, struct liaison *liaison, int64_t deadline_ms,
                          bool *is_quiet, struct error *error)
{
    json_t *records;
    if (!fence_await(copy->errand, liaison, deadline_ms, &records, error))
        return false;
    *is_quiet = records;
    bool goes_on =
        !records || fence_raise(copy->errand, copy->source, liaison_epoch(liaison), records, error);
    json_decref(records);
    return goes_on;
}

/* `*is_drained` says whether the source has gone quiet, and the targets have caught up, in time. */
static bool drain(struct copy *copy, struct liaison *liaison, int64_t deadline_ms, bool *is_drained,
                  struct error *error)
{
    if (!(copy->treaty ? treaty_hold(copy->treaty, deadline_ms, is_drained, error)
                       : fence_proxies(copy, liaison, deadline_ms, is_drained, error)))
        return false;
    /* What is left is likely to take less time than a release would. */
    return !*is_drained ||
           (announce(copy, liaison, NOTICE_LEAVING, error) &&
            copy_replay(copy, MAX(deadline_ms, clock_now_ms() + FIRST_PATIENCE_MS / 2), is_drained,
                        error));
}

/* In native mode no client waits yet when this returns. */
static bool begin_hold(struct copy *copy, struct liaison *liaison, struct error *error)
{
    return liaison_advance(liaison, MOVE_HOLDING, error) &&
           (!copy->treaty ||
            (fence_await_all(copy->errand, liaison, error) &&
             treaty_pledge(copy->treaty, liaison_epoch(liaison), error) && catch_up(copy, error)));
}

/* Lets the clients go on, at the target if `commits`. */
static bool end_hold(struct copy *copy, struct liaison *liaison, bool commits, struct error *error)
{
    if (commits && !seal(copy, liaison, error))
        return false;
    if (!copy->treaty)
        return liaison_advance(liaison, commits ? MOVE_CLEANING : MOVE_COPYING, error);
    if (!commits)
        treaty_release(copy->treaty);
    return !commits || treaty_commit(copy->treaty, error);
}

static bool try_holds(struct copy *copy, struct liaison *liaison, struct error *error)
{
    struct errand *errand = copy->errand;
    for (int64_t patience_ms = FIRST_PATIENCE_MS; patience_ms <= LAST_PATIENCE_MS;
         patience_ms *= 2) {
        if (!prepare(copy, liaison, error) || !begin_hold(copy, liaison, error))
            return false;
        int64_t held_us = clock_read_us(CLOCK_MONOTONIC);
        bool is_drained;
        if (!drain(copy, liaison, held_us / 1000 + patience_ms, &is_drained, error) ||
            !end_hold(copy, liaison, is_drained, error))
            return false;
        held_us = clock_read_us(CLOCK_MONOTONIC) - held_us;
        errand->hold_us = MAX(errand->hold_us, held_us);
        if (copy->treaty &&
            !liaison_advance(liaison, is_drained ? MOVE_CLEANING : MOVE_COPYING, error))
            return false;
        if (is_drained)
            return true;
        log_info("move %" PRIu64 ": released its hold after %" PRId64
                 " ms, as a proxy or the stream was slow",
                 errand->parts[0].move->id, held_us / 1000);
    }
    return error_set(error, "the proxies, or the source's stream, were too slow in every hold");
}

bool handover_run(struct copy *copy, struct liaison *liaison, struct error *error)
{
    struct errand *errand = copy->errand;
    if (!errand_is_native(errand))
        return fence_await_strangers(errand, liaison, copy->source, error) &&
               try_holds(copy, liaison, error);
    copy->treaty = treaty_open(errand, error);
    bool is_committed = copy->treaty && try_holds(copy, liaison, error);
    treaty_close(copy->treaty);
    copy->treaty = NULL;
    return is_committed;
}
