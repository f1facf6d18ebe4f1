/* CLIENT INFO, LIST and KILL, over the port's clients and the replicas that it is spliced to. */
#include "server/port/callers.h"

#include <inttypes.h>

#include "common/net/socket.h"
#include "proxy/relay/client_filter.h"
#include "server/port/channels.h"
#include "server/port/multi.h"
#include "server/port/splice.h"

/* A client or a replica. Valid until either closes. */
struct party {
    uint64_t id;
    enum client_type type;
    const struct connection *connection;
    struct caller *caller;
    struct splice *splice;
};

struct roll {
    struct party *parties; /* in order of id */
    size_t count;
};

static int compare_parties(const void *left_item, const void *right_item)
{
    const struct party *left = left_item, *right = right_item;
    return (left->id > right->id) - (left->id < right->id);
}

static struct party party_of(struct caller *caller)
{
    return (struct party){
        caller->id, caller_is(caller, CALLER_SUBSCRIBED) ? CLIENT_TYPE_PUBSUB : CLIENT_TYPE_NORMAL,
        &caller_client(caller)->connection, caller, NULL};
}

/* The caller frees `parties`. */
static struct roll call_roll(struct port *port)
{
    struct roll roll = {memory_new(port->client_count + port->splice_count, sizeof(struct party)),
                        0};
    struct client *client;
    LIST_FOREACH (client, &port->node->relay->clients, link)
        if (client->state <= CLIENT_FINISHING)
            roll.parties[roll.count++] = party_of(caller_of(client));
    struct splice *splice;
    LIST_FOREACH (splice, &port->splices, link)
        if (splice->replica.socket >= 0)
            roll.parties[roll.count++] =
                (struct party){splice->id, CLIENT_TYPE_REPLICA, &splice->replica, NULL, splice};
    qsort(roll.parties, roll.count, sizeof(*roll.parties), compare_parties);
    return roll;
}

static void spell_flags(const struct party *party, const struct caller *caller, char *out)
{
    static const struct {
        char letter;
        unsigned mode;
    } modes[] = {{'O', CALLER_MONITORING}, {'P', CALLER_SUBSCRIBED}, {'x', 0}, {'b', 0},
                 {'t', CALLER_TRACKING},   {'r', CALLER_READONLY},   {'e', 0}};
    char *next = out;
    for (size_t index = 0; index < ARRAY_LENGTH(modes); index++) {
        char letter = modes[index].letter;
        if (caller_is(caller, modes[index].mode) || (letter == 'x' && caller->transaction) ||
            (letter == 'b' && (caller->blockage || caller->stall)) ||
            (letter == 'e' && caller->no_evict))
            *next++ = letter;
    }
    if (next == out)
        *next++ = party->splice ? 'S' : 'N';
    *next = '\0';
}

static const char *user_of(const struct party *party)
{
    return party->caller && party->caller->user ? party->caller->user : "default";
}

/* A client has no fixed buffer for replies, so `rbs`, `rbp` and `obl` are 0. */
static void describe(struct port *port, const struct party *party, struct rope *text)
{
    unsigned now_s = port->node->relay->seconds;
    struct caller replica = {.opened_s = party->splice ? party->splice->opened_s : 0,
                             .active_s = now_s,
                             .dialect = DIALECT_PLAIN};
    const struct caller *caller = party->caller ? party->caller : &replica;
    const struct transaction *transaction = caller->transaction;
    const struct connection *connection = party->connection;
    char flags[16];
    spell_flags(party, caller, flags);
    size_t input_size = connection->input.buffer ? connection->input.buffer->capacity : 0;
    size_t multi_size = transaction ? transaction->size : 0;
    const char *command = caller->last_command ? caller->last_command->name : "NULL";
    char *line = memory_format(
        "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%u idle=%u flags=%s db=%d sub=%zu "
        "psub=%zu ssub=%zu multi=%" PRId64 " qbuf=%zu qbuf-free=%zu argv-mem=0 multi-mem=%zu "
        "rbs=0 rbp=0 obl=0 oll=%d omem=%zu tot-mem=%zu events=%s%s cmd=%s user=%s redir=%" PRId64
        " resp=%d\n",
        party->id, socket_peer(connection->socket).text, socket_local(connection->socket).text,
        connection->socket, caller->name ? caller->name : "", now_s - caller->opened_s,
        now_s - caller->active_s, flags, caller->dialect.database,
        channels_count(caller, TOPIC_CHANNEL), channels_count(caller, TOPIC_PATTERN),
        channels_count(caller, TOPIC_SHARD_CHANNEL), transaction ? (int64_t)transaction->count : -1,
        input_length(&connection->input), input_size - connection->input.end, multi_size,
        connection->output.length > 0, connection->output.length,
        sizeof(struct client) + sizeof(*caller) + input_size + multi_size +
            connection->output.length,
        connection->reading ? "r" : "", connection->output_state == OUTPUT_BLOCKED ? "w" : "",
        party->splice ? "psync" : command, user_of(party),
        caller_is(caller, CALLER_TRACKING) ? (int64_t)caller->redirect : -1,
        caller->dialect.protocol);
    rope_copy(port_pool(port), text, slice_of(line));
    free(line);
}

static void answer_text(const struct order *order, struct rope *text)
{
    encode_verbatim(order_pool(order), order_reply(order), order_protocol(order), text);
    request_answer(order->request);
}

void callers_run_info(const struct order *order)
{
    struct rope text = {0};
    struct party party = party_of(order->caller);
    describe(order->port, &party, &text);
    answer_text(order, &text);
}

/* Returns false after answering with an error. */
static bool read_choice(const struct order *order, enum client_type *type)
{
    const struct call *call = order->call;
    if (call->count == 4 && slice_is_word(call->arguments[2], "type"))
        return client_read_type(order->request, call->arguments[3], type);
    if (call->count == 3 || (call->count > 3 && !slice_is_word(call->arguments[2], "id"))) {
        request_fail(order->request, "ERR syntax error");
        return false;
    }
    for (size_t index = 3; index < call->count; index++) {
        if (!slice_to_integer(call->arguments[index], &(int64_t){0})) {
            request_fail(order->request, "ERR Invalid client ID");
            return false;
        }
    }
    return true;
}

static const struct party *find_party(const struct roll *roll, struct slice text)
{
    int64_t id = 0;
    slice_to_integer(text, &id);
    return bsearch(&(struct party){.id = id}, roll->parties, roll->count, sizeof(struct party),
                   compare_parties);
}

/* A list that passes max-unread-replies is cut there, and ends its client. */
void callers_run_list(const struct order *order)
{
    const struct call *call = order->call;
    enum client_type type = CLIENT_TYPE_ANY;
    if (!read_choice(order, &type))
        return;
    struct roll roll = call_roll(order->port);
    struct rope text = {0};
    size_t limit = order->port->node->relay->options.max_unread_replies;
    bool is_by_id = call->count > 2 && type == CLIENT_TYPE_ANY;
    size_t count = is_by_id ? call->count - 3 : roll.count;
    for (size_t index = 0; index < count && text.length <= limit; index++) {
        const struct party *party =
            is_by_id ? find_party(&roll, call->arguments[3 + index]) : &roll.parties[index];
        if (party && (type == CLIENT_TYPE_ANY || type == party->type))
            describe(order->port, party, &text);
    }
    free(roll.parties);
    answer_text(order, &text);
}

void callers_run_kill(const struct order *order)
{
    struct client_filter filter = {.takes_any_user = true};
    if (!client_filter_read(&filter, order->request, order->call))
        return;
    struct roll roll = call_roll(order->port);
    int64_t killed = 0;
    for (size_t index = 0; index < roll.count; index++) {
        const struct party *party = &roll.parties[index];
        bool is_caller = party->caller == order->caller;
        if ((filter.type != CLIENT_TYPE_ANY && filter.type != party->type) ||
            (filter.user.data && !slice_equal(filter.user, slice_of(user_of(party)))) ||
            !client_filter_matches(&filter, party->connection->socket, party->id, is_caller))
            continue;
        killed++;
        if (party->splice)
            splice_close(party->splice);
        else if (is_caller)
            client_finish(caller_client(party->caller));
        else
            client_close(caller_client(party->caller));
    }
    free(roll.parties);
    if (!filter.is_old_form)
        order_answer_number(order, killed);
    else if (killed > 0)
        request_answer_with(order->request, REPLY_OK);
    else
        request_fail(order->request, "ERR No such client");
}
