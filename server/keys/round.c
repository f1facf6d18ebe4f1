/* The steps by which some keys of a MIGRATE leave. */
#include "server/keys/migration.h"

#include <sys/param.h>

#include "common/scratch.h"
#include "common/timer.h"

static struct buffer_pool *pool_of(const struct migration *migration)
{
    return node_pool(migration->migrator->node);
}

void round_clear(struct migration *migration)
{
    for (size_t index = 0; index < ROUND_KEYS; index++)
        rope_clear(pool_of(migration), &migration->parcels[index].value);
    migration->parcel_count = 0;
}

static void enter(struct migration *migration, enum step step, size_t questions)
{
    migration->step = step;
    migration->asked = questions;
    migration->answered = 0;
    if (step == STEP_GREETING || step == STEP_RESTORING)
        timer_start(migration->timer, migration->call.timeout_ms);
    else
        evtimer_del(migration->timer);
}

static void end_round(struct migration *migration)
{
    migration->first = migration->end;
    round_begin(migration);
}

static void on_deleted(void *context, struct reply reply)
{
    struct migration *migration = context;
    migration->answered++;
    /* Giving up would leave the keys on both sides. */
    if (reply_failed(reply) && slice_begins_with(reply.text, slice_of("BUSY "))) {
        timer_start(migration->timer, MIGRATION_RETRY_MS);
        return;
    }
    if (reply.type != ':') {
        error_format(&migration->failure,
                     "ERR the target has the keys, but they may still be here too; repeat with "
                     "REPLACE. Deleting them gave: %s",
                     line_error(reply).text);
        migration->is_broken = true;
    }
    end_round(migration);
}

static void delete_arrived(struct migration *migration)
{
    size_t count = 0;
    for (size_t index = 0; index < migration->parcel_count; index++)
        count += migration->parcels[index].has_arrived;
    if (count > 0 && migration->migrator->is_stopped)
        migration_note_failure(migration, KEYS_STOPPING, true);
    if (count == 0 || migration->call.copies || migration->migrator->is_stopped) {
        end_round(migration);
        return;
    }
    enter(migration, STEP_DELETING, 1);
    struct line *source = &migration->courier->source;
    encode_header(pool_of(migration), line_output(source), '*', 1 + (int64_t)count);
    encode_text(pool_of(migration), line_output(source), "DEL");
    for (size_t index = 0; index < migration->parcel_count; index++)
        if (migration->parcels[index].has_arrived)
            encode_string(pool_of(migration), line_output(source), NULL,
                          migration->parcels[index].name);
    line_expect(source, on_deleted, migration);
}

/* Returns whether the target has agreed. */
static bool hear_target(struct migration *migration, struct reply reply)
{
    migration->answered++;
    migration->may_reconnect &= line_lost(reply);
    if (line_lost(reply) && !migration->may_reconnect) {
        bool has_written = migration->courier->target.was_connected;
        migration_note_failure(migration, has_written ? MIGRATE_CANNOT_READ : MIGRATE_CANNOT_WRITE,
                               true);
    } else if (!line_lost(reply) && reply.type != '+') {
        struct error error;
        error_format(&error, "ERR Target instance replied with error: %.*s", (int)reply.text.length,
                     reply.text.data);
        migration_note_failure(migration, error.text, migration->step == STEP_GREETING);
    }
    return reply.type == '+';
}

static void on_restored(void *context, struct reply reply)
{
    struct migration *migration = context;
    struct parcel *parcel = &migration->parcels[migration->answered];
    parcel->has_arrived = hear_target(migration, reply);
    if (migration->answered < migration->asked)
        return;
    if (migration->may_reconnect)
        round_begin(migration);
    else
        delete_arrived(migration);
}

static void restore(struct migration *migration)
{
    struct buffer_pool *pool = pool_of(migration);
    struct line *target = &migration->courier->target;
    enter(migration, STEP_RESTORING, migration->parcel_count);
    for (size_t index = 0; index < migration->parcel_count; index++) {
        struct parcel *parcel = &migration->parcels[index];
        struct rope *output = line_output(target);
        encode_header(pool, output, '*', 4 + migration->call.replaces);
        encode_text(pool, output, "RESTORE-ASKING");
        encode_string(pool, output, NULL, parcel->name);
        encode_decimal(pool, output, parcel->ttl_ms);
        rope_move(pool, output, &parcel->value, parcel->value.length);
        if (migration->call.replaces)
            encode_text(pool, output, "REPLACE");
        line_expect(target, on_restored, migration);
    }
}

static void on_greeted(void *context, struct reply reply)
{
    struct migration *migration = context;
    hear_target(migration, reply);
    if (migration->answered < migration->asked)
        return;
    struct courier *courier = migration->courier;
    if (courier_is_circular(courier))
        migration_note_failure(migration,
                               "ERR the target is this node's own server; name another node", true);
    courier->has_selected = !migration->may_reconnect && migration_may_go_on(migration);
    courier->target_database = migration->call.database;
    if (courier->has_selected)
        restore(migration);
    else
        round_begin(migration);
}

/* The keys wait for the answers, or they could land in another database or under another user. */
static void greet_target(struct migration *migration)
{
    struct courier *courier = migration->courier;
    const struct names *credentials = &migration->call.credentials;
    migration->may_reconnect = line_is_connected(&courier->target);
    if (courier->has_selected && courier->target_database == migration->call.database &&
        credentials->count == 0) {
        restore(migration);
        return;
    }
    enter(migration, STEP_GREETING, 1 + (credentials->count > 0));
    if (credentials->count == 1)
        LINE_ASK(&courier->target, on_greeted, migration, slice_of("AUTH"), credentials->items[0]);
    else if (credentials->count == 2)
        LINE_ASK(&courier->target, on_greeted, migration, slice_of("AUTH"), credentials->items[0],
                 credentials->items[1]);
    struct decimal room;
    LINE_ASK(&courier->target, on_greeted, migration, slice_of("SELECT"),
             decimal_write(&room, migration->call.database));
}

/* After the answer about writing, each key has two: its value, then the time that it has left. */
static void on_dumped(void *context, struct reply reply)
{
    struct migration *migration = context;
    struct buffer_pool *pool = pool_of(migration);
    struct parcel *parcel = &migration->parcels[migration->parcel_count];
    size_t number = migration->answered++;
    if (reply_failed(reply)) {
        migration_note_failure(migration, line_error(reply).text, true);
    } else if (number % 2 == 1 && reply.type == '$') {
        encode_string(pool, &parcel->value, migration->courier->source.connection.input.buffer,
                      reply.text);
    } else if (number % 2 == 0 && parcel->value.length > 0 && reply.number >= -1) {
        parcel->name = migration->call.keys.items[migration->first + number / 2 - 1];
        parcel->ttl_ms = reply.number < 0 ? 0 : MAX(reply.number, 1);
        parcel->has_arrived = false;
        migration->parcel_count++;
    } else {
        rope_clear(pool, &parcel->value);
    }
    if (migration->answered < migration->asked)
        return;
    migration->has_found_key |= migration->parcel_count > 0;
    if (migration->parcel_count > 0 && migration->call.unreachable)
        migration_note_failure(migration, migration->call.unreachable, true);
    if (migration->parcel_count > 0 && migration_may_go_on(migration))
        greet_target(migration);
    else
        end_round(migration);
}

void round_begin(struct migration *migration)
{
    const struct names *keys = &migration->call.keys;
    if (migration->first == keys->count || !migration_may_go_on(migration)) {
        migration_finish(migration);
        return;
    }
    round_clear(migration);
    migration->end = MIN(keys->count, migration->first + ROUND_KEYS);
    enter(migration, STEP_DUMPING, 1 + 2 * (migration->end - migration->first));
    /* A server that takes no writes must say so before the target has a second copy. */
    struct line *source = &migration->courier->source;
    LINE_ASK(source, on_dumped, migration, slice_of("DEL"),
             slice_of(scratch_name(0, "absent", 0).text));
    for (size_t index = migration->first; index < migration->end; index++) {
        LINE_ASK(source, on_dumped, migration, slice_of("DUMP"), keys->items[index]);
        LINE_ASK(source, on_dumped, migration, slice_of("PTTL"), keys->items[index]);
    }
}

static void heed_silence(struct migration *migration)
{
    struct line *target = &migration->courier->target;
    int64_t silent_ms = line_silence_ms(target);
    if (silent_ms < migration->call.timeout_ms) {
        timer_start(migration->timer, migration->call.timeout_ms - silent_ms);
        return;
    }
    migration->may_reconnect = false;
    if (target->connection.output.length > 0)
        migration_note_failure(migration, MIGRATE_CANNOT_WRITE, true);
    line_close(target, "it did not answer in time");
}

void round_heed_timer(struct migration *migration)
{
    if (migration->step == STEP_DELETING)
        delete_arrived(migration);
    else
        heed_silence(migration);
}
