/* Passes the commands of the source's replication stream to the targets whose keys they write. */
#include "dashboard/move/copy.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/words.h"
#include "dashboard/move/sweep.h"
#include "dashboard/servers/listing.h"

enum {
    COMMAND_OVERHEAD = 80, /* bytes of a server's memory, about */
    CLOCK_INTERVAL = 64,   /* commands */
    LONGEST_AWAIT_MS = 1000,
    SPARE_LISTED = 100000,
};

/* Where one command's keys are. */
struct spread {
    struct copy *copy;
    struct target *target; /* of the first key that moves */
    bool has_staying_key;
    bool is_mixed; /* the keys go to several targets, or one is spoiled */
};

/* The list spares the clean-up a search, and is given up once a search would be quicker. */
static void list_key(struct copy *copy, struct stored_key key)
{
    if (!copy->copied || !errand_is_sharded(copy->errand, key.database))
        return;
    ledger_add_once(copy->copied, key);
    if (ledger_count(copy->copied) > 2 * (uint64_t)copy->source_keys + SPARE_LISTED) {
        ledger_free(copy->copied);
        copy->copied = NULL;
    }
}

static bool place_key(void *context, struct stored_key key, struct error *error)
{
    struct spread *spread = context;
    (void)error;
    struct target *target = copy_target_of(spread->copy, key);
    spread->has_staying_key |= !target;
    if (!target)
        return true;
    list_key(spread->copy, key);
    spread->is_mixed |=
        (spread->target && spread->target != target) || key_set_has(&spread->copy->spoiled, key);
    spread->target = target;
    return true;
}

static bool spoil_key(void *context, struct stored_key key, struct error *error)
{
    struct spread *spread = context;
    return !copy_target_of(spread->copy, key) || copy_spoil(spread->copy, key, error);
}

static bool forward(struct target *target, int database, const struct slice *arguments,
                    size_t count, struct error *error)
{
    size_t bytes = 0;
    for (size_t i = 1; i < count; i++)
        bytes += arguments[i].length;
    target->part->bytes += bytes;
    return target_write(target, database, arguments, count, bytes + COMMAND_OVERHEAD, error);
}

/* DEL, UNLINK, MSET and MSETNX, which succeeded: what each does to a key depends on no other. */
static bool replay_by_key(struct copy *copy, const struct command *command,
                          const struct link_command *call, struct error *error)
{
    bool sets = command->layout.syntax == SYNTAX_PAIRS;
    size_t step = sets ? 2 : 1;
    for (size_t index = 1; index + step <= call->count; index += step) {
        struct stored_key key = {call->database, call->arguments[index]};
        struct target *target = copy_target_of(copy, key);
        if (!target)
            continue;
        if (sets)
            list_key(copy, key);
        struct slice arguments[] = {slice_of(sets ? "SET" : "UNLINK"), key.name,
                                    call->arguments[index + step - 1]};
        if (!forward(target, key.database, arguments, 1 + step, error))
            return false;
    }
    return true;
}

static void note_streams(struct copy *copy, const struct command *command,
                         const struct link_command *call)
{
    size_t index = command_is(command, "xclaim") ? 1 : 0;
    if (command_is(command, "rename") || command_is(command, "renamenx") ||
        command_is(command, "copy") || command_is(command, "move"))
        index = copy->has_met_streams || ledger_count(copy->streams) > 0 ? command->layout.last : 0;
    size_t other = command_target_database(command, call->arguments, call->count);
    int64_t database = call->database;
    if (index > 0 && (other == 0 || slice_to_integer(call->arguments[other], &database)))
        ledger_add_once(copy->streams, (struct stored_key){(int)database, call->arguments[index]});
}

static bool replay_known(struct copy *copy, const struct command *command,
                         struct link_command *call, struct error *error)
{
    struct spread spread = {.copy = copy};
    link_visit_keys(call, command, place_key, &spread, error);
    if (!spread.target)
        return true;
    if (command->layout.syntax == SYNTAX_SORT && errand_is_sharded(copy->errand, call->database))
        spread.is_mixed |= command_sorts_across_slots(command, call->arguments, call->count,
                                                      slot_of_key(call->arguments[1]));
    if (spread.is_mixed || spread.has_staying_key)
        return link_visit_keys(call, command, spoil_key, &spread, error);
    note_streams(copy, command, call);
    struct decimal deadline;
    size_t count = bias_command(&spread.target->bias, command, call->database, call->arguments,
                                call->count, &deadline);
    return forward(spread.target, call->database, call->arguments, count, error);
}

static bool visit_names(struct spread *spread, int database, struct slice names,
                        link_key_visitor *visit, struct error *error)
{
    for (struct reply name; reply_next(&names, &name);)
        if (!visit(spread, (struct stored_key){database, name.text}, error))
            return false;
    return true;
}

/* A command of a module or of a newer Redis. It may set a deadline, as HPEXPIREAT does, in a way
 * that cannot be biased. So its keys are copied again, unless it is a module's, whose names have a
 * dot by custom. */
static bool replay_unknown(struct copy *copy, const struct link_command *call, struct error *error)
{
    if (!errand_is_sharded(copy->errand, call->database) &&
        !copy_target_of(copy, (struct stored_key){.database = call->database}))
        return true;
    struct reply keys = link_ask_keys(call, copy->source);
    if (!channel_check(copy->source, error))
        return false;
    struct slice name = call->arguments[0];
    if (keys.type != '*') {
        char *quoted = words_quote((struct slice){name.data, MIN(name.length, 64)});
        error_format(error,
                     "the source ran %s, which does not say what keys it writes; move the slots "
                     "while that is not in use",
                     quoted);
        free(quoted);
        return false;
    }
    struct spread spread = {.copy = copy};
    visit_names(&spread, call->database, keys.elements, place_key, error);
    if (spread.is_mixed || spread.has_staying_key || !memchr(name.data, '.', name.length))
        return visit_names(&spread, call->database, keys.elements, spoil_key, error);
    return !spread.target ||
           forward(spread.target, call->database, call->arguments, call->count, error);
}

/* It is never passed on, as it would take a target's own keys too. */
static bool replay_flush(struct copy *copy, int database, struct error *error)
{
    for (size_t i = 0; i < copy->errand->part_count; i++)
        if (!target_empty(&copy->targets[i], database, error))
            return false;
    return true;
}

static bool replay_command(struct copy *copy, struct link_command *call, struct error *error)
{
    const struct command *command;
    if (command_find(call->arguments, call->count, &command) != COMMAND_FOUND)
        return replay_unknown(copy, call, error);
    if (command->layout.syntax == SYNTAX_PAIRS || command_is(command, "del") ||
        command_is(command, "unlink"))
        return replay_by_key(copy, command, call, error);
    if (command->route != ROUTE_ALL)
        return replay_known(copy, command, call, error);
    if (command_is(command, "flushall") || command_is(command, "flushdb"))
        return replay_flush(copy, command_is(command, "flushall") ? SWEEP_ALL : call->database,
                            error);
    if (!command_is(command, "swapdb"))
        return true; /* functions are compared in the hold */
    error_format(error, "SWAPDB was run during the move");
    return errand_end(copy->errand, ERRAND_OVERTAKEN);
}

static bool ask_offset(struct copy *copy, int64_t *offset, struct error *error)
{
    struct slice info = channel_ask_line(copy->source, "INFO replication").text;
    *offset = listing_number(info, "master_repl_offset");
    if (!channel_check(copy->source, error))
        return false;
    if (slice_is_word(listing_field(info, "role"), "master") &&
        slice_equal(listing_field(info, "master_replid"), slice_of(link_history(copy->link))))
        return true;
    return error_set(error, "the snapshot is not of server %s's present data",
                     channel_address(copy->source)->text);
}

bool copy_replay(struct copy *copy, int64_t deadline_ms, bool *has_arrived, struct error *error)
{
    int64_t offset;
    if (!ask_offset(copy, &offset, error))
        return false;
    for (unsigned count = 1; link_offset(copy->link) < offset; count++) {
        if (count % CLOCK_INTERVAL == 0 || !link_await(copy->link, 0)) {
            copy->errand->lag_bytes = offset - link_offset(copy->link);
            int64_t left_ms = deadline_ms - clock_now_ms();
            if (left_ms < 0)
                break;
            if (!link_await(copy->link, MIN(left_ms, LONGEST_AWAIT_MS)))
                continue;
        }
        struct link_command call;
        if (!link_read_command(copy->link, &call, error) ||
            (call.count > 0 && !replay_command(copy, &call, error)))
            return false;
    }
    *has_arrived = link_offset(copy->link) >= offset;
    copy->errand->lag_bytes = link_backlog(copy->link);
    for (size_t i = 0; i < copy->errand->part_count; i++)
        if (!channel_settle(copy->targets[i].channel, error))
            return false;
    return true;
}
