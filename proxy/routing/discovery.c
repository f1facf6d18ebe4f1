#include "proxy/routing/discovery.h"

#include <ctype.h>
#include <stdio.h>

#include "proxy/routing/job.h"

enum {
    NAME_LIMIT = 128,
    /* Places in a row of COMMAND INFO. */
    ROW_NAME = 0,
    ROW_ARITY = 1,
    ROW_FLAGS = 2,
    ROW_FIRST_KEY = 3,
    ROW_LAST_KEY = 4,
    ROW_KEY_STEP = 5,
    ROW_TIPS = 7,
    ROW_SUBCOMMANDS = 9,
};

struct description {
    struct slice name; /* with its NUL */
    struct command command;
    int64_t first_key, last_key, key_step;
    bool has_movable_keys;
    bool is_container;
};

/* What has been found out about a client's present call. Owned by its session. */
struct discovery {
    bool is_ready; /* the rest is for the call that is about to be given again */
    const struct description *description; /* NULL if the servers do not know it either */
    struct command command;
    char failure[256];
};

/* Spells the name of the command, or of the subcommand, as Redis does. */
static struct slice spell(const struct call *call, size_t word_count, char name[NAME_LIMIT])
{
    size_t length = 0;
    for (size_t word = 0; word < word_count; word++) {
        struct slice text = call->arguments[word];
        if (length + text.length >= NAME_LIMIT || memchr(text.data, '|', text.length))
            return (struct slice){name, 0};
        for (size_t index = 0; index < text.length; index++)
            name[length++] = (char)tolower((unsigned char)text.data[index]);
        name[length++] = word + 1 < word_count ? '|' : '\0';
    }
    return (struct slice){name, length};
}

static bool lists(struct reply list, const char *word)
{
    for (struct reply item; reply_next(&list.elements, &item);)
        if (slice_is_word(item.text, word))
            return true;
    return false;
}

static void choose_route(struct description *description, struct reply flags, struct reply tips)
{
    struct command *command = &description->command;
    bool has_keys = description->first_key > 0 || description->has_movable_keys;
    bool is_for_all =
        lists(tips, "request_policy:all_shards") || lists(tips, "request_policy:all_nodes");
    command->merge = lists(tips, "response_policy:agg_sum")         ? MERGE_SUM
                     : lists(tips, "response_policy:all_succeeded") ? MERGE_SAME
                                                                    : MERGE_NONE;
    /* Without keys, a command that scripts may not call is about the connection or the server. */
    if (lists(flags, "admin") || lists(flags, "pubsub") ||
        (!has_keys && (lists(flags, "noscript") || command->flags & COMMAND_BLOCKING)))
        command->route = ROUTE_REFUSED;
    else
        command->route = is_for_all && !has_keys ? ROUTE_ALL : ROUTE_KEYS;
}

static void remember(struct station *station, struct slice name, struct reply row)
{
    struct reply flags = reply_at(row.elements, ROW_FLAGS);
    if (row.type != '*' || slice_map_find(&station->discovered, name))
        return;
    struct description *description =
        slice_map_add(&station->discovered, name, sizeof(*description));
    description->first_key = reply_at(row.elements, ROW_FIRST_KEY).number;
    description->last_key = reply_at(row.elements, ROW_LAST_KEY).number;
    description->key_step = reply_at(row.elements, ROW_KEY_STEP).number;
    description->has_movable_keys = lists(flags, "movablekeys");
    description->is_container = reply_at(row.elements, ROW_SUBCOMMANDS).number > 0;
    description->command = (struct command){
        .name = description->name.data,
        .arity = (int)reply_at(row.elements, ROW_ARITY).number,
        .flags = (lists(flags, "readonly") ? COMMAND_READONLY : COMMAND_WRITE) |
                 (lists(flags, "blocking") ? COMMAND_BLOCKING : 0) |
                 (lists(flags, "no_multi") ? COMMAND_NO_MULTI : 0),
    };
    choose_route(description, flags, reply_at(row.elements, ROW_TIPS));
    /* A command that was renamed on the servers still has its old name here, and may be any. */
    if (!slice_is_word(reply_at(row.elements, ROW_NAME).text, description->command.name))
        description->command.route = ROUTE_REFUSED;
}

static const struct description *look_up(const struct station *station, const struct call *call)
{
    char name[NAME_LIMIT];
    const struct description *description =
        slice_map_find(&station->discovered, spell(call, 1, name));
    if (call->count > 1 && (!description || description->is_container))
        return slice_map_find(&station->discovered, spell(call, 2, name));
    return description;
}

static bool fits(const struct command *command, const struct call *call)
{
    return command->arity < 0 ? call->count >= (size_t)-command->arity
                              : call->count == (size_t)command->arity;
}

/* A layout holds one run of keys, so it gets the first key alone; or a run up to one in another
 * slot, which is enough to have the call refused. */
static void add_key(struct command *command, const struct call *call, size_t index)
{
    struct command_layout *layout = &command->layout;
    if (layout->first == 0) {
        layout->first = layout->last = (int)index;
        return;
    }
    command->flags |= COMMAND_UNLISTED_KEYS;
    if (slot_of_key(call->arguments[index]) == slot_of_key(call->arguments[layout->first]))
        return;
    if ((int)index < layout->first)
        layout->first = (int)index;
    else if ((int)index > layout->last)
        layout->last = (int)index;
}

static void add_fixed_keys(struct discovery *discovery, const struct call *call)
{
    const struct description *description = discovery->description;
    int64_t count = (int64_t)call->count;
    int64_t last =
        description->last_key < 0 ? count + description->last_key : description->last_key;
    for (int64_t index = description->first_key;
         index > 0 && index <= last && index < count && description->key_step > 0;
         index += description->key_step)
        add_key(&discovery->command, call, index);
}

static struct discovery *discovery_of(struct client *client)
{
    return session_of(client)->discovery;
}

static void conclude(struct job *job)
{
    discovery_of(invocation_client(&job->invocation))->is_ready = true;
    job_finish(job);
}

static void note_failure(struct discovery *discovery, struct reply error)
{
    discovery->description = NULL;
    snprintf(discovery->failure, sizeof(discovery->failure),
             "ERR the command was not run, since no server could say where it belongs: %.*s",
             (int)error.text.length, error.text.data);
}

/* Keys come back in the order of the arguments, by and large, so each search goes on from the last
 * one's end. If the server finds none, any server will give the right error. */
static void on_keys(struct job *job)
{
    const struct call *call = job->invocation.call;
    struct discovery *discovery = discovery_of(invocation_client(&job->invocation));
    struct reply keys = job_answer(job, job->question_count - 1), key;
    if (reply_failed(keys) && !slice_begins_with(keys.text, slice_of("ERR Invalid ")) &&
        !slice_begins_with(keys.text, slice_of("ERR The command has no key")))
        note_failure(discovery, keys);
    for (size_t index = 0; reply_next(&keys.elements, &key);) {
        for (size_t tried = 1; tried < call->count; tried++) {
            index = index % (call->count - 1) + 1;
            if (slice_equal(call->arguments[index], key.text)) {
                add_key(&discovery->command, call, index);
                break;
            }
        }
    }
    conclude(job);
}

/* Returns whether the keys are known, as far as they matter. */
static bool describe(struct discovery *discovery, const struct station *station,
                     const struct call *call)
{
    const struct description *description = discovery->description = look_up(station, call);
    if (!description)
        return true;
    discovery->command = description->command;
    if (description->command.route != ROUTE_KEYS || !fits(&description->command, call))
        return true;
    if (!description->has_movable_keys)
        add_fixed_keys(discovery, call);
    return !description->has_movable_keys;
}

static struct rope *ask(struct job *job)
{
    return job_ask(job, router_any(invocation_router(&job->invocation)), 0, 1);
}

static void ask_for_keys(struct job *job)
{
    const struct call *call = job->invocation.call;
    struct rope *question = ask(job);
    encode_header(job_pool(job), question, '*', (int64_t)call->count + 2);
    encode_text(job_pool(job), question, "COMMAND");
    encode_text(job_pool(job), question, "GETKEYS");
    call_encode_arguments(job_pool(job), question, call, 0, call->count);
    job_wait(job, on_keys);
}

static void on_rows(struct job *job)
{
    const struct call *call = job->invocation.call;
    struct station *station = job->invocation.station;
    struct reply rows = job_answer(job, 0), row;
    if (reply_failed(rows) && !slice_begins_with(rows.text, slice_of("ERR unknown command")))
        note_failure(discovery_of(invocation_client(&job->invocation)), rows);
    char name[NAME_LIMIT];
    for (size_t words = 1; words <= call->count && reply_next(&rows.elements, &row); words++)
        if (spell(call, words, name).length > 0)
            remember(station, spell(call, words, name), row);
    if (describe(discovery_of(invocation_client(&job->invocation)), station, call))
        conclude(job);
    else
        ask_for_keys(job);
}

static void ask_for_rows(struct job *job)
{
    const struct call *call = job->invocation.call;
    struct rope *question = ask(job);
    size_t most_words = call->count > 1 ? 2 : 1;
    encode_header(job_pool(job), question, '*', (int64_t)most_words + 2);
    encode_text(job_pool(job), question, "COMMAND");
    encode_text(job_pool(job), question, "INFO");
    for (size_t words = 1; words <= most_words; words++) {
        char name[NAME_LIMIT];
        struct slice spelt = spell(call, words, name);
        spelt.length -= spelt.length > 0;
        encode_string(job_pool(job), question, NULL, spelt);
    }
    job_wait(job, on_rows);
}

/* The job's request is muted. It is there to hold the client until the call is given again. */
static void ask_server(struct station *station, struct client *client, const struct call *call,
                       bool knows_command)
{
    static const struct command asking = {.name = "command"};
    struct request *request = request_start(client, 0);
    request->muted = true;
    client_hold(client);
    struct job *job =
        job_start(&(struct invocation){station, request, &asking, call, DIALECT_PLAIN, NULL}, 0);
    if (knows_command)
        ask_for_keys(job);
    else
        ask_for_rows(job);
}

/* A server's idea of these would be about the shared connection. */
static bool is_about_connection(const struct command *container)
{
    return container && (container->route == ROUTE_PROXY || container->route == ROUTE_SUBSCRIPTION);
}

bool discovery_find(struct station *station, struct client *client, const struct call *call,
                    enum command_match *match, const struct command **command)
{
    struct session *session = session_of(client);
    if (!session->discovery)
        session->discovery = memory_new(1, sizeof(*session->discovery));
    struct discovery *discovery = session->discovery;
    if (!discovery->is_ready)
        discovery->failure[0] = '\0';
    if (is_about_connection(*command))
        return true;
    if (!discovery->is_ready && (!describe(discovery, station, call) || !discovery->description)) {
        ask_server(station, client, call, discovery->description != NULL);
        return false;
    }
    discovery->is_ready = false;
    char name[NAME_LIMIT];
    const struct description *container =
        slice_map_find(&station->discovered, spell(call, 1, name));
    if (discovery->description) {
        *command = &discovery->command;
        *match = fits(*command, call) ? COMMAND_FOUND : COMMAND_WRONG_ARITY;
    } else if (container && container->is_container) {
        *command = &container->command;
        *match = COMMAND_UNKNOWN_SUBCOMMAND;
    }
    return true;
}

const char *discovery_failure(struct client *client)
{
    const struct discovery *discovery = discovery_of(client);
    return discovery && discovery->failure[0] ? discovery->failure : NULL;
}

void discovery_forget_all(struct station *station)
{
    slice_map_clear(&station->discovered, free);
}
