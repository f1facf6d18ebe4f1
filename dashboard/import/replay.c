/* Decides for each command of the source's stream whether to replay it, or to spoil its keys. */
#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/import/follower.h"
#include "dashboard/import/placer.h"
#include "dashboard/transfer/bias.h"

/* Runs the first write to a key, unless the name is taken. */
#define MAKE_KEY                                                                                   \
    "if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end redis.call(unpack(ARGV)) return 1"

#define IS_ONE_OF(command, ...) is_one_of((command), (const char *const[]){__VA_ARGS__, NULL})

enum {
    SCRIPT_WORDS = 4,             /* before a command's own */
    MOST_SCRIPT_ARGUMENTS = 1000, /* Lua's stack is small */
};

/* What the keys of one command have in common. */
struct survey {
    struct follower *follower;
    size_t count;
    struct inventory_entry *first, *last;
    bool is_replayable;
};

static bool is_one_of(const struct command *command, const char *const *names)
{
    for (; *names; names++)
        if (strcmp(command->name, *names) == 0)
            return true;
    return false;
}

/* Whether the copy was taken after the present command. */
static bool is_ahead(const struct follower *follower, const struct inventory_entry *entry)
{
    return entry->copied_at >= link_offset(follower->link);
}

static bool spoil_key(void *context, struct stored_key key, struct error *error)
{
    struct follower *follower = context;
    struct inventory_entry *entry = landing_entry(follower->landing, key, error);
    if (entry && !is_ahead(follower, entry))
        follower_spoil(follower, entry);
    return entry;
}

static bool survey_key(void *context, struct stored_key key, struct error *error)
{
    struct survey *survey = context;
    struct landing *landing = survey->follower->landing;
    struct inventory_entry *entry = landing_entry(landing, key, error);
    if (!entry)
        return false;
    if (survey->count++ == 0)
        survey->first = entry;
    survey->last = entry;
    survey->is_replayable &= entry->claim == CLAIM_OURS && !entry->is_stale && !entry->is_opaque &&
                             !is_ahead(survey->follower, entry) &&
                             (entry == survey->first ||
                              headroom_slot(&landing->headroom, key) ==
                                  headroom_slot(&landing->headroom, inventory_key(survey->first)));
    return true;
}

/* Redis 5 and 6 pass on deadlines as they were given, and most are relative to a time that is not
 * known here. */
static bool has_unusable_deadline(const struct follower *follower, const struct command *command,
                                  const struct link_command *call)
{
    if (!follower->is_before_7)
        return false;
    if (IS_ONE_OF(command, "restore", "restore-asking"))
        return !slice_is_word(call->arguments[2], "0");
    for (size_t i = 3; i < call->count && IS_ONE_OF(command, "set"); i++)
        if (slice_is_word(call->arguments[i], "ex") || slice_is_word(call->arguments[i], "px") ||
            slice_is_word(call->arguments[i], "exat"))
            return true;
    return IS_ONE_OF(command, "expire", "pexpire", "expireat", "setex", "psetex", "getex");
}

static bool make_key(struct landing *landing, struct inventory_entry *entry,
                     const struct slice *arguments, size_t count, struct error *error)
{
    struct stored_key key = inventory_key(entry);
    struct slice call[SCRIPT_WORDS + MOST_SCRIPT_ARGUMENTS];
    call[0] = slice_of("EVAL");
    call[1] = slice_of(MAKE_KEY);
    call[2] = slice_of("1");
    call[3] = key.name;
    memcpy(call + SCRIPT_WORDS, arguments, count * sizeof(*call));
    entry->claim = CLAIM_PENDING;
    return landing_reserve(landing, key, arguments, count, PLACER_KEY_OVERHEAD, error) &&
           outlet_write(&landing->outlet, key, call, SCRIPT_WORDS + count, landing_judge_claim,
                        error);
}

static bool replay_on_key(struct follower *follower, const struct command *command,
                          struct link_command *call, struct inventory_entry *entry,
                          struct error *error)
{
    struct landing *landing = follower->landing;
    if (entry->claim == CLAIM_FOREIGN || entry->is_stale || is_ahead(follower, entry))
        return true;
    bool is_new = entry->claim == CLAIM_NONE;
    /* A payload may be of a newer version or a module's type, or pause the server. */
    if (entry->is_opaque || has_unusable_deadline(follower, command, call) ||
        IS_ONE_OF(command, "restore", "restore-asking") ||
        (is_new && call->count > MOST_SCRIPT_ARGUMENTS)) {
        follower_spoil(follower, entry);
        return true;
    }
    entry->has_groups |= IS_ONE_OF(command, "xclaim", "xgroup|setid");
    struct decimal deadline;
    int64_t deadline_ms;
    size_t count = call->count, index = bias_find_deadline(command, call->arguments, count);
    if (index > 0 && slice_to_integer(call->arguments[index], &deadline_ms)) {
        call->arguments[index] =
            decimal_write(&deadline, grace_apply(&landing->grace, entry, deadline_ms));
        /* The source has already judged NX, XX, GT and LT, by the true deadlines. */
        count = IS_ONE_OF(command, "pexpireat") ? index + 1 : count;
    }
    if (is_new)
        return make_key(landing, entry, call->arguments, count, error);
    return landing_write(landing, inventory_key(entry), call->arguments, count,
                         count * PLACER_ARGUMENT_OVERHEAD, outlet_expect_success, error);
}

static bool replay_on_keys(struct follower *follower, const struct command *command,
                           struct link_command *call, struct error *error)
{
    struct survey survey = {.follower = follower, .is_replayable = true};
    if (!link_visit_keys(call, command, survey_key, &survey, error))
        return false;
    if (survey.count == 0)
        return true;
    if (survey.count == 1)
        return replay_on_key(follower, command, call, survey.first, error);
    /* These carry a deadline to another key, or read keys that they do not name. */
    bool is_opaque = IS_ONE_OF(command, "rename", "renamenx", "move", "copy", "sort");
    if (survey.is_replayable && !is_opaque)
        return landing_write(follower->landing, inventory_key(survey.first), call->arguments,
                             call->count, PLACER_KEY_OVERHEAD, outlet_expect_success, error);
    if (IS_ONE_OF(command, "rename", "renamenx", "move", "smove", "lmove", "rpoplpush"))
        return link_visit_keys(call, command, spoil_key, follower, error);
    bool stores_last = IS_ONE_OF(command, "copy", "sort", "georadius", "georadiusbymember");
    return spoil_key(follower, inventory_key(stores_last ? survey.last : survey.first), error);
}

static bool delete_key(void *context, struct stored_key key, struct error *error)
{
    struct follower *follower = context;
    struct inventory_entry *entry = landing_entry(follower->landing, key, error);
    return entry && (is_ahead(follower, entry) || follower_delete(follower, entry, error));
}

/* MSET, or an MSETNX that succeeded. */
static bool replay_pairs(struct follower *follower, const struct link_command *call,
                         struct error *error)
{
    for (size_t i = 1; i + 1 < call->count; i += 2) {
        struct slice arguments[] = {slice_of("SET"), call->arguments[i], call->arguments[i + 1]};
        struct link_command set = {call->database, arguments, ARRAY_LENGTH(arguments)};
        const struct command *command;
        command_find(set.arguments, set.count, &command);
        if (!replay_on_keys(follower, command, &set, error))
            return false;
    }
    return true;
}

/* A command of a module or of a newer Redis. */
static bool replay_unknown(struct follower *follower, const struct link_command *call,
                           struct error *error)
{
    struct reply keys = link_ask_keys(call, follower->source);
    if (!channel_check(follower->source, error))
        return false;
    if (keys.type != '*')
        return error_set(error,
                         "it ran %s, which does not say what keys it writes; import while that is "
                         "not in use",
                         key_label((struct stored_key){0, call->arguments[0]}).text);
    for (struct reply name; reply_next(&keys.elements, &name);)
        if (!spoil_key(follower, (struct stored_key){call->database, name.text}, error))
            return false;
    return true;
}

bool follower_replay(struct follower *follower, struct link_command *call, struct error *error)
{
    follower->landing->tally->writes++;
    const struct command *command;
    if (command_find(call->arguments, call->count, &command) != COMMAND_FOUND)
        return replay_unknown(follower, call, error);
    if (IS_ONE_OF(command, "flushall", "flushdb", "swapdb"))
        return error_set(error,
                         "it ran %s, which is not passed on, as it would hit the cluster's other "
                         "keys too",
                         IS_ONE_OF(command, "swapdb")     ? "SWAPDB"
                         : IS_ONE_OF(command, "flushall") ? "FLUSHALL"
                                                          : "FLUSHDB");
    if (IS_ONE_OF(command, "eval", "evalsha"))
        return error_set(error, "it replicates scripts, not their effects; set "
                                "lua-replicate-commands to yes there");
    if (command->route == ROUTE_ALL) {
        follower->have_libraries_changed |= !follower->is_before_7;
        return true;
    }
    if (IS_ONE_OF(command, "del", "unlink"))
        return link_visit_keys(call, command, delete_key, follower, error);
    if (command->layout.syntax == SYNTAX_PAIRS)
        return replay_pairs(follower, call, error);
    return replay_on_keys(follower, command, call, error);
}
