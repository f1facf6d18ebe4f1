#include "server/keys/migrate.h"

#include "common/timer.h"
#include "server/keys/migration.h"

void migration_note_failure(struct migration *migration, const char *text, bool is_final)
{
    if (!migration->failure.text[0])
        error_format(&migration->failure, "%s", text);
    migration->is_broken |= is_final;
}

void migration_finish(struct migration *migration)
{
    if (migration->failure.text[0])
        request_fail(migration->request, "%s", migration->failure.text);
    else
        request_answer_with(migration->request, migration->has_found_key ? REPLY_OK : "+NOKEY\r\n");
    if (migration->courier)
        courier_return(migration->courier);
    if (migration->turn)
        keys_end_turn(migration->turn);
    round_clear(migration);
    migrate_call_clear(&migration->call);
    event_free(migration->timer);
    LIST_REMOVE(migration, link);
    free(migration);
}

/* What a former master has dumped may be older than what its successor has. */
bool migration_may_go_on(struct migration *migration)
{
    const struct node *node = migration->migrator->node;
    if (migration->migrator->is_stopped)
        migration_note_failure(migration, KEYS_STOPPING, true);
    else if (!peer_is(node->view->myself, PEER_MASTER))
        migration_note_failure(migration, "READONLY You can't write against a read only replica.",
                               true);
    return !migration->is_broken;
}

static void try_to_begin(struct migration *migration)
{
    struct migrator *migrator = migration->migrator;
    if (!migration_may_go_on(migration)) {
        migration_finish(migration);
        return;
    }
    if (!migrator->node->view->pauses_writes)
        migration->courier = couriers_take(&migrator->couriers, migrator->node, migration->database,
                                           &migration->call.target);
    if (migration->courier)
        round_begin(migration);
    else
        timer_start(migration->timer, MIGRATION_RETRY_MS);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct migration *migration = context;
    if (migration->courier)
        round_heed_timer(migration);
    else
        try_to_begin(migration);
}

static void on_turn(void *context, enum keys_presence presence, const char *failure)
{
    (void)presence;
    if (failure)
        migration_note_failure(context, failure, true);
    try_to_begin(context);
}

void migrator_start(struct migrator *migrator, struct request *request, const struct call *call,
                    int database)
{
    struct migration *migration = memory_new(1, sizeof(*migration));
    migration->migrator = migrator;
    migration->request = request;
    migration->database = database;
    migration->timer =
        memory_require(evtimer_new(migrator->node->relay->loop.base, on_timer, migration));
    LIST_INSERT_HEAD(&migrator->migrations, migration, link);
    const char *failure = migrate_call_read(&migration->call, call);
    if (failure)
        migration_note_failure(migration, failure, true);
    if (!migration_may_go_on(migration)) {
        migration_finish(migration);
        return;
    }
    struct slot_bitmap slots;
    keys_find_slots(migrator->node, database, migration->call.keys.items,
                    migration->call.keys.count, &slots);
    migration->turn = turns_reserve(migrator->turns, &slots, on_turn, migration);
}

bool migrator_is_busy(const struct migrator *migrator)
{
    const struct migration *migration;
    LIST_FOREACH (migration, &migrator->migrations, link)
        if (migration->courier)
            return true;
    return false;
}

struct migrator *migrator_new(struct node *node, struct turns *turns)
{
    struct migrator *migrator = memory_new(1, sizeof(*migrator));
    migrator->node = node;
    migrator->turns = turns;
    return migrator;
}

void migrator_tick(struct migrator *migrator)
{
    couriers_tick(&migrator->couriers);
}

void migrator_abandon(struct migrator *migrator, const char *reason)
{
    couriers_close(&migrator->couriers, reason);
}

void migrator_stop(struct migrator *migrator)
{
    migrator->is_stopped = true;
    migrator_abandon(migrator, "the node is stopping");
    for (struct migration *next = LIST_FIRST(&migrator->migrations), *migration;
         (migration = next);) {
        next = LIST_NEXT(migration, link);
        migration_may_go_on(migration);
        migration_finish(migration);
    }
}

void migrator_free(struct migrator *migrator)
{
    couriers_clear(&migrator->couriers);
    free(migrator);
}
