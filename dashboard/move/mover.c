#include "dashboard/move/mover.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "dashboard/move/course.h"
#include "dashboard/move/journal.h"

enum {
    MOST_ERRANDS = 4, /* at once; no two share a group */
    MOST_PARTS = 32,
    TICK_MS = 100,
    OVERDUE_TICKS = 20, /* for which a proxy is waited for */
};

struct shift {
    struct errand *errand; /* NULL if the place is free */
    struct liaison *liaison;
    bool has_lost_replica; /* and was halted for that */
};

struct mover {
    struct liaison_office office;
    const struct health *health;
    struct spool_options spool;
    struct topology *topology; /* NULL before the first */
    bool leads;
    bool is_tidying; /* an edit is under way */
    struct event *tick, *review;
    uint64_t epochs[OVERDUE_TICKS]; /* at the last ticks, as a ring */
    size_t ticks;
    struct journal journal;
    struct shift shifts[MOST_ERRANDS];
};

static void free_shift(struct shift *shift)
{
    if (shift->liaison)
        liaison_free(shift->liaison);
    if (shift->errand->halt.descriptor >= 0)
        halt_clear(&shift->errand->halt);
    topology_release(shift->errand->topology);
    free(shift->errand->parts);
    free(shift->errand);
    *shift = (struct shift){0};
}

static void end_shift(struct mover *mover, struct shift *shift)
{
    struct errand *errand = shift->errand;
    journal_note_progress(&mover->journal, errand);
    const struct journal_entry *first = journal_find(&mover->journal, errand->parts[0].move->id);
    bool starts_again =
        errand->halt.is_raised && mover->leads && first && first->move.step == MOVE_COPYING;
    if (starts_again && shift->has_lost_replica) {
        errand->result = ERRAND_FAILED;
        error_format(&errand->problem, "replica %s, which was being copied from, is not up",
                     errand->snapshot_server->text);
    } else if (starts_again) {
        errand->result = ERRAND_OVERTAKEN;
        error_format(&errand->problem, "a proxy cancelled a hold that had lasted 2 s, a group "
                                       "failed over, or the topology was changed");
    }
    if (starts_again || (errand->result != ERRAND_DONE && !errand->halt.is_raised))
        journal_note_setback(&mover->journal, errand, clock_now_ms());
    free_shift(shift);
    timer_start(mover->review, 0);
}

static void on_errand_ended(void *context, struct errand *errand)
{
    struct mover *mover = context;
    struct shift *shift = mover->shifts;
    while (shift->errand != errand)
        shift++;
    end_shift(mover, shift);
}

static bool is_busy(const struct mover *mover, int group)
{
    for (const struct shift *shift = mover->shifts; shift < mover->shifts + MOST_ERRANDS; shift++) {
        for (size_t i = 0; shift->errand && i < shift->errand->part_count; i++)
            if (shift->errand->source->id == group || shift->errand->parts[i].target->id == group)
                return true;
    }
    return false;
}

static bool is_failing_over(const struct mover *mover, int id)
{
    const struct topology_group *group = topology_find_group(mover->topology, id);
    return group->failover != FAILOVER_NONE;
}

/* In native mode a hold is the nodes', and an errand must ask them what became of it. */
static bool holds_proxies(const struct mover *mover, const struct journal_entry *entry)
{
    return entry->move.step == MOVE_HOLDING && mover->topology->mode == TOPOLOGY_PROXIED;
}

static bool is_ready(const struct mover *mover, const struct journal_entry *entry)
{
    return !entry->is_hopeless && !holds_proxies(mover, entry) &&
           entry->next_try_ms <= clock_now_ms() && !is_busy(mover, entry->move.to) &&
           !is_failing_over(mover, entry->move.from) && !is_failing_over(mover, entry->move.to);
}

static enum server_state state_of(const struct mover *mover, const struct topology_group *group,
                                  size_t server)
{
    return health_verdict(mover->health, group - mover->topology->groups, server).state;
}

static void add_part(const struct mover *mover, struct errand *errand, size_t index)
{
    const struct topology *topology = mover->topology;
    const struct topology_move *move = &topology->moves[index];
    struct errand_part *part = &errand->parts[errand->part_count];
    *part = (struct errand_part){.move = move,
                                 .target = memory_require(topology_find_group(topology, move->to)),
                                 .slot = mover->journal.entries[index].slot};
    for (size_t server = 1; server < part->target->server_count; server++) {
        struct role_verdict verdict =
            health_verdict(mover->health, part->target - topology->groups, server);
        part->live_replicas += verdict.state != SERVER_DOWN && !verdict.is_chained;
    }
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (topology->moving[slot] == index)
            errand->part_of_slot[slot] = (uint16_t)errand->part_count;
    errand->part_count++;
}

static bool can_share(const struct journal_entry *first, const struct journal_entry *other)
{
    return first->move.from == other->move.from && first->failures + other->failures == 0 &&
           first->move.step < MOVE_CLEANING && other->move.step == first->move.step;
}

/* Takes the move at `index`, and the others that can share its snapshot. */
static void plan_errand(struct mover *mover, struct shift *shift, size_t index)
{
    const struct journal_entry *first = &mover->journal.entries[index];
    struct errand *errand = shift->errand = memory_new(1, sizeof(*errand));
    errand->topology = topology_retain(mover->topology);
    errand->source = memory_require(topology_find_group(mover->topology, first->move.from));
    errand->sharded = settings_number(mover->topology->settings, SETTING_SHARDED_DATABASES);
    errand->spool = mover->spool;
    errand->failures = first->failures;
    errand->setbacks = first->setbacks;
    errand->left_ms = -1;
    errand->parts = memory_new(MOST_PARTS, sizeof(*errand->parts));
    memset(errand->part_of_slot, 0xff, sizeof(errand->part_of_slot));

    add_part(mover, errand, index);
    errand->is_by_key =
        first->move.step == MOVE_WAITING
            ? topology_has_stock(errand->source) || topology_has_stock(errand->parts[0].target)
            : first->move.is_by_key;
    size_t most_parts = errand_is_native(errand) ? 1 : MOST_PARTS;
    for (index++; index < mover->journal.entry_count && errand->part_count < most_parts; index++)
        if (can_share(first, &mover->journal.entries[index]) &&
            is_ready(mover, &mover->journal.entries[index]))
            add_part(mover, errand, index);

    /* The replica may be why a try failed. */
    errand->snapshot_server = topology_master(errand->source);
    bool uses_replica = first->failures == 0 && !errand->is_by_key;
    for (size_t server = 1; uses_replica && server < errand->source->server_count; server++)
        if (state_of(mover, errand->source, server) == SERVER_UP)
            errand->snapshot_server = &errand->source->servers[server].address;
}

static void inform(const struct mover *mover, struct errand *errand)
{
    errand->rate_limit = settings_number(mover->topology->settings, SETTING_MOVE_RATE_LIMIT);
    errand->overdue_epoch = mover->epochs[mover->ticks % OVERDUE_TICKS];
}

static void start_shift(struct mover *mover, struct shift *shift, size_t index)
{
    plan_errand(mover, shift, index);
    struct errand *errand = shift->errand;
    inform(mover, errand);
    for (size_t i = 0; i < errand->part_count && errand->parts[i].move->step < MOVE_HOLDING; i++)
        log_info("move %" PRIu64 ": copying from server %s to group %d", errand->parts[i].move->id,
                 errand->snapshot_server->text, errand->parts[i].target->id);
    if (halt_init(&errand->halt, &errand->problem))
        shift->liaison = liaison_start(&mover->office, errand, course_run, &errand->problem);
    if (!shift->liaison)
        end_shift(mover, shift);
}

static bool is_running(const struct mover *mover, uint64_t id)
{
    for (const struct shift *shift = mover->shifts; shift < mover->shifts + MOST_ERRANDS; shift++) {
        for (size_t i = 0; shift->errand && i < shift->errand->part_count; i++)
            if (shift->errand->parts[i].move->id == id)
                return true;
    }
    return false;
}

static bool needs_tidying(const struct mover *mover, const struct journal_entry *entry)
{
    return entry->is_hopeless ||
           (holds_proxies(mover, entry) && !is_running(mover, entry->move.id));
}

/* Abandons hopeless moves, and releases the holds that an errand or an earlier leader has left. */
static enum edit_outcome tidy(void *context, struct topology *draft, struct error *error)
{
    (void)error;
    const struct mover *mover = context;
    enum edit_outcome outcome = EDIT_NEEDLESS;
    for (size_t i = 0; i < mover->journal.entry_count; i++) {
        const struct journal_entry *entry = &mover->journal.entries[i];
        struct topology_move *move =
            needs_tidying(mover, entry) ? topology_find_move(draft, entry->move.id) : NULL;
        if (!move || move->step >= MOVE_CLEANING)
            continue;
        if (entry->is_hopeless)
            topology_abandon_move(draft, move, entry->report.problem.text);
        else
            topology_set_step(draft, move, MOVE_COPYING);
        outcome = EDIT_MADE;
    }
    return outcome;
}

static void on_tidied(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    (void)outcome, (void)epoch, (void)reason;
    ((struct mover *)context)->is_tidying = false; /* the next tick tries again if need be */
}

static struct shift *free_place(struct mover *mover)
{
    for (struct shift *shift = mover->shifts; shift < mover->shifts + MOST_ERRANDS; shift++)
        if (!shift->errand)
            return shift;
    return NULL;
}

static void on_review(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct mover *mover = context;
    for (size_t i = 0; mover->leads && i < mover->journal.entry_count; i++) {
        const struct journal_entry *entry = &mover->journal.entries[i];
        struct shift *shift = free_place(mover);
        if (needs_tidying(mover, entry) && !mover->is_tidying) {
            mover->is_tidying = true;
            editor_submit(mover->office.editor, tidy, on_tidied, mover);
        } else if (shift && is_ready(mover, entry) && !is_busy(mover, entry->move.from)) {
            start_shift(mover, shift, i);
        }
    }
}

/* A replica that is frozen or cut off from its master is merely silent on the errand's link. */
static void watch_replica(struct mover *mover, struct shift *shift)
{
    struct errand *errand = shift->errand;
    const struct topology_move *move =
        topology_find_move(mover->topology, errand->parts[0].move->id);
    if (!move || move->step != MOVE_COPYING ||
        errand->snapshot_server == topology_master(errand->source))
        return;
    const struct topology_group *source =
        memory_require(topology_find_group(mover->topology, move->from));
    for (size_t server = 1; server < source->server_count; server++)
        if (address_equal(&source->servers[server].address, errand->snapshot_server) &&
            state_of(mover, source, server) == SERVER_UP)
            return;
    shift->has_lost_replica = true;
    halt_raise(&errand->halt);
}

static void on_tick(evutil_socket_t unused, short events, void *context)
{
    struct mover *mover = context;
    if (!mover->topology)
        return;
    mover->epochs[mover->ticks++ % OVERDUE_TICKS] = mover->topology->epoch;
    for (struct shift *shift = mover->shifts; shift < mover->shifts + MOST_ERRANDS; shift++) {
        if (shift->errand) {
            inform(mover, shift->errand);
            journal_note_progress(&mover->journal, shift->errand);
            watch_replica(mover, shift);
        }
    }
    on_review(unused, events, mover);
}

struct mover *mover_new(struct store *store, struct authority *authority, struct editor *editor,
                        const struct health *health, const struct settings *settings)
{
    struct mover *mover = memory_new(1, sizeof(*mover));
    mover->office = (struct liaison_office){store, editor, authority, on_errand_ended, mover};
    mover->health = health;
    mover->spool = (struct spool_options){settings_text(settings, SETTING_SPOOL_DIR),
                                          settings_number(settings, SETTING_MAX_SPOOL_SIZE)};
    mover->review = memory_require(evtimer_new(store_base(store), on_review, mover));
    mover->tick = memory_require(event_new(store_base(store), -1, EV_PERSIST, on_tick, mover));
    timer_start(mover->tick, TICK_MS);
    return mover;
}

void mover_free(struct mover *mover)
{
    for (struct shift *shift = mover->shifts; shift < mover->shifts + MOST_ERRANDS; shift++)
        if (shift->errand)
            free_shift(shift);
    journal_clear(&mover->journal);
    event_free(mover->tick);
    event_free(mover->review);
    topology_release(mover->topology);
    free(mover);
}

void mover_set_topology(struct mover *mover, struct topology *topology)
{
    topology_release(mover->topology);
    mover->topology = topology_retain(topology);
    for (struct shift *shift = mover->shifts; shift < mover->shifts + MOST_ERRANDS; shift++) {
        if (!shift->errand)
            continue;
        journal_note_progress(&mover->journal, shift->errand);
        inform(mover, shift->errand);
        if (!liaison_agrees_with(shift->liaison, topology))
            halt_raise(&shift->errand->halt);
    }
    journal_follow(&mover->journal, topology);
    timer_start(mover->review, 0);
}

void mover_set_term(struct mover *mover, uint64_t term)
{
    mover->leads = term != STORE_NO_TERM;
    for (struct shift *shift = mover->shifts; shift < mover->shifts + MOST_ERRANDS; shift++)
        if (shift->errand)
            halt_raise(&shift->errand->halt);
    timer_start(mover->review, 0);
}

struct move_report mover_report(const struct mover *mover, const struct topology_move *move)
{
    return mover->journal.entries[move - mover->topology->moves].report;
}

const struct move_report *mover_ended(const struct mover *mover, size_t index)
{
    return journal_ended(&mover->journal, index);
}
