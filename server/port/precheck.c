#include "server/port/precheck.h"

#include "server/port/forward.h"

/* Owned by its caller. */
struct finding {
    bool has_keys, has_rights;
    struct command_keys keys;
    char *refusal;
};

void precheck_forget(struct caller *caller)
{
    if (caller->finding)
        free(caller->finding->refusal);
    free(caller->finding);
    caller->finding = NULL;
}

static struct finding *finding_of(struct caller *caller)
{
    if (!caller->finding)
        caller->finding = memory_new(1, sizeof(*caller->finding));
    return caller->finding;
}

/* Asks `question` about `subject`, on behalf of a muted request. */
static void ask(const struct order *order, const struct slice *question, size_t question_count,
                const struct call *subject, forward_callback *callback)
{
    struct client *client = caller_client(order->caller);
    client_hold(client);
    if (client->open_count > 0)
        return;
    struct order asking = *order;
    asking.request = request_start(client, 0);
    asking.request->muted = true;
    struct call words = {0};
    for (size_t index = 0; index < question_count; index++)
        call_add(&words, question[index]);
    for (size_t index = 0; index < subject->count; index++)
        call_add(&words, subject->arguments[index]);
    forward_query(&asking, order->port->side_lanes[0], words.arguments, words.count, callback);
    call_clear(&words);
}

static bool can_ask(const struct order *order)
{
    return backend_is_connected(order->port->side_lanes[0]) &&
           backend_is_admitting(order->port->side_lanes[0]);
}

/* There is room for three keys, so the last place goes to one in another slot if there is any. */
static void add_key(struct command_keys *keys, const struct call *call, size_t index)
{
    if (keys->range_count < ARRAY_LENGTH(keys->ranges))
        keys->range_count++;
    else if (slot_of_key(call->arguments[index]) ==
             slot_of_key(call->arguments[keys->ranges[0].first]))
        return;
    keys->ranges[keys->range_count - 1] = (struct key_range){index, 1, 1};
}

/* Keys come in the order of the arguments, by and large, so each search goes on from the last. */
static void on_keys(const struct order *order, struct reply answer)
{
    const struct call *call = order->call;
    struct finding *finding = finding_of(order->caller);
    finding->has_keys = true;
    size_t index = 0;
    for (struct reply key; answer.type == '*' && reply_next(&answer.elements, &key);) {
        for (size_t tried = 1; tried < call->count; tried++) {
            index = index % (call->count - 1) + 1;
            if (slice_equal(call->arguments[index], key.text)) {
                add_key(&finding->keys, call, index);
                break;
            }
        }
    }
    /* Any other error leaves open whether it has keys. */
    if (reply_failed(answer) && !slice_begins_with(answer.text, slice_of("ERR Invalid ")) &&
        !slice_begins_with(answer.text, slice_of("ERR The command has no key")))
        finding->refusal = memory_format("%.*s", (int)answer.text.length, answer.text.data);
    request_answer(order->request);
}

static void refuse_unplaced(const struct order *order)
{
    request_fail(order->request, "TRYAGAIN The server could not say where the command's keys are; "
                                 "it was not run");
}

bool precheck_keys(struct order *order)
{
    const struct finding *finding = order->caller->finding;
    bool is_found = finding && finding->has_keys;
    if (!is_found && can_ask(order)) {
        ask(order, (struct slice[]){slice_of("COMMAND"), slice_of("GETKEYS")}, 2, order->call,
            on_keys);
        return false;
    }
    if (is_found && !finding->refusal)
        order->keys = finding->keys;
    else
        *order = (struct order){order->port, order->caller,          order->command,
                                order->call, .run = refuse_unplaced, .slot = NO_SLOT};
    return true;
}

static bool ends_with(struct slice text, const char *end)
{
    size_t length = strlen(end);
    return text.length >= length && memcmp(text.data + text.length - length, end, length) == 0;
}

static void on_rights(const struct order *order, struct reply answer)
{
    struct finding *finding = finding_of(order->caller);
    finding->has_rights = true;
    free(finding->refusal);
    if (answer.type == '+')
        finding->refusal = NULL;
    else if (reply_failed(answer))
        finding->refusal = memory_format("%.*s", (int)answer.text.length, answer.text.data);
    else if (ends_with(answer.text, " command"))
        finding->refusal = memory_format("NOPERM this user has no permissions to run the '%s' "
                                         "command",
                                         order->command->name);
    else
        finding->refusal = memory_format("NOPERM this user has no permissions to access one of the "
                                         "%s used as arguments",
                                         ends_with(answer.text, " key") ? "keys" : "channels");
    request_answer(order->request);
}

bool precheck_rights(const struct order *order, const char **refusal)
{
    const struct caller *caller = order->caller;
    *refusal = NULL;
    if (order->command->flags & COMMAND_NO_AUTH)
        return true;
    if (caller->finding && caller->finding->has_rights) {
        *refusal = caller->finding->refusal;
        return true;
    }
    if (!can_ask(order)) {
        *refusal = "CLUSTERDOWN The node's server is not available to check the user's rights";
        return true;
    }
    /* The server does not know KEYWAY, which may do as much as this. */
    struct call reset = {(struct slice[]){slice_of("CLUSTER"), slice_of("RESET")}, .count = 2};
    ask(order, (struct slice[]){slice_of("ACL"), slice_of("DRYRUN"), slice_of(caller->user)}, 3,
        command_is(order->command, "keyway") ? &reset : order->call, on_rights);
    return false;
}
