#include "proxy/catalogue/keeper.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "proxy/catalogue/review.h"
#include "proxy/routing/router.h"

enum {
    LONGEST_PATIENCE_MS = 1000,
    FIRST_RETRY_MS = 1000,
    LONGEST_RETRY_MS = 30000,
    PATROL_MS = 5000, /* for a replica that has restarted, which no worker would notice */
    WARY_MS = 2000,
    /* The notes are measured each time that this share of their limits may have been added. */
    COUNTS_PER_LIMIT = 16,
};

#define LEAST_SCRIPT_WEIGHT (NOTES_MOST_SCRIPT_BYTES / NOTES_MOST_SCRIPTS)
#define WEIGHT_BETWEEN_COUNTS (NOTES_MOST_SCRIPT_BYTES / COUNTS_PER_LIMIT)

struct keeper {
    int bell;
    _Atomic uint64_t last_ticket, served_ticket;
    _Atomic int64_t version; /* that every master should have, for all that this proxy knows */
    _Atomic uint64_t flush_count;
    atomic_size_t script_weight; /* of all that it has admitted */
    atomic_bool wants_count, is_full, doubts_versions, has_replicas;
    _Atomic int64_t wary_until_ms; /* so long, after a planned failover, no stamp is trusted */

    /* The main thread alone uses the rest. */
    char *name;
    int64_t patience_ms, retry_ms, counted_version;
    struct buffer_pool pool;
    struct errand_means means;
    struct event *bell_event, *retry_timer;
    struct topology *topology;
    struct review *review;
    struct topology *reviewed; /* by the present review, or else the last */
    bool *was_silent;          /* for each of its servers */
    uint64_t reviewed_ticket;
    bool reviewed_doubts, is_wanted_again;
    bool was_holding;      /* the last topology had a planned failover */
    bool follows_failover; /* no review has seen every master since one */
};

static void on_reviewed(void *context, struct review_outcome outcome);

/* Those who have waited through one review must not wait as long again for the same master. */
static void start_review(struct keeper *keeper, bool follows_another)
{
    keeper->is_wanted_again = keeper->review != NULL;
    if (keeper->review)
        return;
    evtimer_del(keeper->retry_timer);
    keeper->reviewed_ticket = keeper->last_ticket;
    keeper->reviewed_doubts = atomic_exchange(&keeper->doubts_versions, false);
    struct review_order order = {
        .name = keeper->name,
        .patience_ms = keeper->patience_ms,
        .is_suspect =
            follows_another && keeper->reviewed == keeper->topology ? keeper->was_silent : NULL,
        .doubts_versions = keeper->reviewed_doubts,
        .follows_failover = keeper->follows_failover,
        .counts_scripts = atomic_exchange(&keeper->wants_count, false) || keeper->is_full,
        .counted_version = keeper->is_full ? keeper->counted_version : -1,
    };
    topology_release(keeper->reviewed);
    keeper->reviewed = topology_retain(keeper->topology);
    keeper->review = review_start(&keeper->means, keeper->reviewed, order, on_reviewed, keeper);
}

static void on_reviewed(void *context, struct review_outcome outcome)
{
    struct keeper *keeper = context;
    keeper->review = NULL;
    free(keeper->was_silent);
    keeper->was_silent = outcome.was_silent;
    keeper->version = outcome.version;
    keeper->served_ticket = keeper->reviewed_ticket;
    if (keeper->reviewed_doubts && outcome.missed_some)
        keeper->doubts_versions = true;
    if (!outcome.missed_some && keeper->reviewed == keeper->topology) {
        keeper->follows_failover = false;
        keeper->wary_until_ms = 0;
    }
    if (outcome.has_counted) {
        keeper->counted_version = outcome.version;
        if (!atomic_exchange(&keeper->is_full, outcome.is_full) && outcome.is_full)
            log_warning("the servers have notes of %d scripts or %zu MiB, so new ones will not "
                        "reach every group; pass values in ARGV, and send SCRIPT FLUSH",
                        NOTES_MOST_SCRIPTS, NOTES_MOST_SCRIPT_BYTES / MIB);
    }
    buffer_pool_clear(&keeper->pool);
    keeper->retry_ms =
        outcome.was_refused ? MIN(MAX(2 * keeper->retry_ms, FIRST_RETRY_MS), LONGEST_RETRY_MS) : 0;
    if (keeper->is_wanted_again)
        start_review(keeper, true);
    else if (outcome.is_unfinished || keeper->is_full)
        timer_start(keeper->retry_timer, MAX(keeper->retry_ms, FIRST_RETRY_MS));
    else if (keeper->has_replicas && outcome.version > 0)
        timer_start(keeper->retry_timer, PATROL_MS);
}

static void on_wanted(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct keeper *keeper = context;
    eventfd_t count;
    eventfd_read(keeper->bell, &count);
    start_review(keeper, false);
}

struct keeper *keeper_new(struct event_base *base, const struct settings *settings,
                          const struct address *announced, struct error *error)
{
    int bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (bell < 0) {
        error_format(error, "cannot make an eventfd: %s", strerror(errno));
        return NULL;
    }
    struct dialer *dialer = dialer_new(base, settings_text(settings, SETTING_DNS_SERVER), error);
    if (!dialer) {
        close(bell);
        return NULL;
    }
    struct keeper *keeper = memory_new(1, sizeof(*keeper));
    keeper->bell = bell;
    keeper->name = memory_format("keyway-catalogue:%s", announced->text);
    /* Requests are waiting meanwhile, and must not time out. */
    keeper->patience_ms =
        MIN(settings_number(settings, SETTING_SERVER_TIMEOUT_MS) / 4, LONGEST_PATIENCE_MS);
    buffer_pool_init(&keeper->pool);
    keeper->means = (struct errand_means){base, dialer, &keeper->pool};
    keeper->bell_event =
        memory_require(event_new(base, bell, EV_READ | EV_PERSIST, on_wanted, keeper));
    event_add(keeper->bell_event, NULL);
    keeper->retry_timer = memory_require(evtimer_new(base, on_wanted, keeper));
    return keeper;
}

void keeper_free(struct keeper *keeper)
{
    if (keeper->review)
        review_cancel(keeper->review);
    event_free(keeper->bell_event);
    event_free(keeper->retry_timer);
    close(keeper->bell);
    dialer_free(keeper->means.dialer);
    buffer_pool_clear(&keeper->pool);
    topology_release(keeper->topology);
    topology_release(keeper->reviewed);
    free(keeper->was_silent);
    free(keeper->name);
    free(keeper);
}

static bool have_same_servers(const struct topology *one, const struct topology *other)
{
    bool are_same = one->group_count == other->group_count;
    for (size_t group = 0; are_same && group < one->group_count; group++) {
        const struct topology_group *left = &one->groups[group], *right = &other->groups[group];
        are_same = left->server_count == right->server_count && !router_sees_failover(left, right);
        for (size_t index = 0; are_same && index < left->server_count; index++)
            are_same = address_equal(&left->servers[index].address, &right->servers[index].address);
    }
    return are_same;
}

static void ring(const struct keeper *keeper)
{
    eventfd_write(keeper->bell, 1);
}

/* A review that is under way may be waiting for the former master. After a planned failover that is
 * alive, and may have a change that its successor was not given in time. */
static void note_failover(struct keeper *keeper)
{
    keeper->follows_failover = true;
    if (keeper->was_holding)
        keeper->wary_until_ms = clock_now_ms() + WARY_MS;
    if (keeper->review) {
        review_cancel(keeper->review);
        keeper->review = NULL;
        keeper->doubts_versions = keeper->doubts_versions || keeper->reviewed_doubts;
        free(keeper->was_silent);
        keeper->was_silent = NULL;
        ring(keeper);
    }
}

void keeper_give_topology(struct keeper *keeper, struct topology *topology)
{
    bool is_holding = false, has_replicas = false;
    for (const struct topology_group *group = topology->groups;
         group < topology->groups + topology->group_count; group++) {
        is_holding |= group->failover == FAILOVER_HOLDING;
        has_replicas |= group->server_count > 1;
        if (keeper->topology &&
            router_sees_failover(topology_find_group(keeper->topology, group->id), group))
            note_failover(keeper);
    }
    keeper->was_holding = is_holding;
    keeper->has_replicas = has_replicas;
    /* What it knows of silent servers outlasts the epochs of a move. */
    if (keeper->topology && have_same_servers(keeper->topology, topology))
        return;
    if (keeper->topology && has_replicas)
        ring(keeper);
    topology_release(keeper->topology);
    keeper->topology = topology_retain(topology);
}

uint64_t keeper_inspect(struct keeper *keeper, struct stamp stamp, bool may_have_restarted)
{
    int64_t version = keeper->version;
    bool is_wary = clock_now_ms() < keeper->wary_until_ms;
    if (stamp.state == STAMP_UNREADABLE ||
        (stamp.state == STAMP_COMPLETE && stamp.version == version && !may_have_restarted &&
         !is_wary))
        return 0;
    bool must_wait = stamp.state == STAMP_MISSING || stamp.version < version;
    if (stamp.state == STAMP_COMPLETE && must_wait)
        keeper->doubts_versions = true;
    uint64_t ticket = must_wait || is_wary ? ++keeper->last_ticket : 0;
    ring(keeper);
    return ticket;
}

bool keeper_has_served(const struct keeper *keeper, uint64_t ticket)
{
    return keeper->served_ticket >= ticket;
}

int64_t keeper_next_version(const struct keeper *keeper)
{
    int64_t now_us = clock_read_us(CLOCK_REALTIME), least = keeper->version + 1;
    return MAX(now_us, least);
}

void keeper_note_change(struct keeper *keeper, int64_t version, bool has_reached_all)
{
    keeper->version = version;
    if (!has_reached_all)
        keeper->doubts_versions = true;
    if (!has_reached_all || keeper->has_replicas)
        ring(keeper);
}

bool keeper_admits_script(struct keeper *keeper, size_t size)
{
    if (size > NOTES_LARGEST_SCRIPT || keeper->is_full)
        return false;
    size_t weight = MAX(size, LEAST_SCRIPT_WEIGHT);
    size_t before = atomic_fetch_add(&keeper->script_weight, weight);
    if (before == 0 || before % WEIGHT_BETWEEN_COUNTS + weight >= WEIGHT_BETWEEN_COUNTS) {
        keeper->wants_count = true;
        ring(keeper);
    }
    return true;
}

bool keeper_is_full(const struct keeper *keeper)
{
    return keeper->is_full;
}

void keeper_note_flush(struct keeper *keeper)
{
    keeper->flush_count++;
    keeper->is_full = false;
}

uint64_t keeper_flush_count(const struct keeper *keeper)
{
    return keeper->flush_count;
}
