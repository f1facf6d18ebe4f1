#include "server/port/splice.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/log.h"
#include "common/net/socket.h"
#include "common/timer.h"
#include "server/port/forward.h"
#include "server/port/vetting.h"
#include "server/supervisor/supervisor.h"

#define HANDSHAKE_LIMIT (16 * KIB)
#define BACKLOG_LIMIT (1 * MIB)

enum {
    DIAL_MS = 5000,
    ENDING_MS = 10000,
};

void splice_remember(struct caller *caller, const struct slice *words, size_t count)
{
    size_t size = caller->handshake.length;
    for (size_t index = 0; index < count; index++)
        size += words[index].length;
    if (size > HANDSHAKE_LIMIT)
        return;
    encode_strings(port_pool(caller->port), &caller->handshake, words, count);
    caller->handshake_count++;
}

void splice_close(struct splice *splice)
{
    if (splice->replica.socket < 0)
        return;
    if (splice->dial)
        dial_cancel(splice->dial);
    connection_close(&splice->server);
    rope_clear(port_pool(splice->port), &splice->server.output);
    rope_clear(port_pool(splice->port), &splice->request);
    connection_close(&splice->replica);
    event_free(splice->deadline);
    LIST_REMOVE(splice, link);
    splice->port->splice_count--;
    connection_revisit(&splice->replica);
}

static void on_deadline(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    splice_close(context);
}

/* What the server has sent may be the last writes that it took. The replica is read to its end, as
 * closing with its acknowledgements unread would reset the connection and lose them. */
static void review_ending(struct splice *splice)
{
    if (splice->state == SPLICE_ENDING && splice->replica.output.length == 0)
        shutdown(splice->replica.socket, SHUT_WR);
}

static void end_server(struct splice *splice)
{
    if (splice->state == SPLICE_ENDING)
        return;
    splice->state = SPLICE_ENDING;
    if (splice->dial)
        dial_cancel(splice->dial);
    splice->dial = NULL;
    connection_close(&splice->server);
    timer_start(splice->deadline, ENDING_MS);
    review_ending(splice);
    if (!connection_resume_reading(&splice->replica))
        splice_close(splice);
}

static void pass(struct splice *splice, struct connection *from, struct connection *to)
{
    struct buffer_pool *pool = port_pool(splice->port);
    if (input_length(&from->input) > 0) {
        rope_append(pool, &to->output, from->input.buffer, input_bytes(&from->input),
                    to->output.length);
        connection_send(to);
    }
    input_clear(pool, &from->input);
    if (to->output.length >= BACKLOG_LIMIT)
        connection_pause_reading(from);
}

static void resume(struct splice *splice, struct connection *from, const struct connection *to)
{
    if (from->socket >= 0 && to->output.length < BACKLOG_LIMIT / 2 &&
        !connection_resume_reading(from))
        splice_close(splice);
}

/* Until the server has taken it for a replica, what it sends would run as a client's commands. */
static void on_replica_received(struct connection *connection)
{
    struct splice *splice = CONTAINER_OF(connection, struct splice, replica);
    if (splice->state == SPLICE_FLOWING)
        pass(splice, connection, &splice->server);
    else if (splice->state == SPLICE_ENDING)
        input_clear(port_pool(splice->port), &connection->input);
    else
        connection_pause_reading(connection);
}

static void on_replica_sent(struct connection *connection, size_t length)
{
    (void)length;
    struct splice *splice = CONTAINER_OF(connection, struct splice, replica);
    review_ending(splice);
    resume(splice, &splice->server, connection);
}

static void on_replica_ended(struct connection *connection, int cause)
{
    (void)cause;
    splice_close(CONTAINER_OF(connection, struct splice, replica));
}

static void on_replica_closed(struct connection *connection)
{
    free(CONTAINER_OF(connection, struct splice, replica));
}

static void skip_greeting(struct splice *splice)
{
    struct input *input = &splice->server.input;
    while (splice->replies_due > 0 && input_length(input) > 0) {
        size_t used = 0;
        enum reply_status status = reply_frame(&splice->framer, input_bytes(input), &used);
        if (status == REPLY_MALFORMED) {
            end_server(splice);
            return;
        }
        input->start += used;
        splice->replies_due -= status == REPLY_COMPLETE;
    }
    if (splice->replies_due > 0)
        return;
    splice->state = SPLICE_ASKING;
    rope_move(port_pool(splice->port), &splice->server.output, &splice->request,
              splice->request.length);
    connection_send(&splice->server);
}

static void on_server_received(struct connection *connection)
{
    struct splice *splice = CONTAINER_OF(connection, struct splice, server);
    struct input *input = &connection->input;
    if (splice->state == SPLICE_GREETING)
        skip_greeting(splice);
    if (input_length(input) == 0) {
        input_clear(port_pool(splice->port), input);
        return;
    }
    struct slice bytes = input_bytes(input);
    if (splice->state == SPLICE_ASKING)
        splice->state = bytes.data[0] == '-' ? SPLICE_REFUSED : SPLICE_FLOWING;
    bool has_ended = splice->state == SPLICE_REFUSED && bytes.data[bytes.length - 1] == '\n';
    pass(splice, connection, &splice->replica);
    if (has_ended) {
        end_server(splice);
    } else if (splice->state == SPLICE_FLOWING && input_length(&splice->replica.input) > 0) {
        pass(splice, &splice->replica, connection);
        resume(splice, &splice->replica, connection);
    }
}

static void on_server_sent(struct connection *connection, size_t length)
{
    (void)length;
    struct splice *splice = CONTAINER_OF(connection, struct splice, server);
    if (splice->state == SPLICE_FLOWING)
        resume(splice, &splice->replica, connection);
}

/* A failed write says nothing of what there is still to read, and the loop reads on to the end. */
static void on_server_ended(struct connection *connection, int cause)
{
    struct splice *splice = CONTAINER_OF(connection, struct splice, server);
    char byte;
    if (cause == 0 || recv(connection->socket, &byte, 1, MSG_PEEK) <= 0)
        end_server(splice);
    else
        connection_drop_output(connection);
}

static const struct connection_handlers replica_handlers = {
    .received = on_replica_received,
    .sent = on_replica_sent,
    .ended = on_replica_ended,
    .revisit = on_replica_closed,
};

/* Not `is_server`, as acknowledgements must not wait for a batch. */
static const struct connection_handlers server_handlers = {
    .received = on_server_received,
    .sent = on_server_sent,
    .ended = on_server_ended,
};

static void on_dialed(void *context, int socket, const char *failure)
{
    struct splice *splice = context;
    splice->dial = NULL;
    if (socket >= 0 && connection_open(&splice->server, socket)) {
        connection_send(&splice->server);
        return;
    }
    log_debug("cannot connect replica %s to the server: %s",
              socket_peer(splice->replica.socket).text, failure ? failure : "too many sockets");
    rope_copy(port_pool(splice->port), &splice->replica.output,
              slice_of("-NOMASTERLINK Can't SYNC while the node's server is not available\r\n"));
    connection_send(&splice->replica);
    end_server(splice);
}

/* The server would otherwise list the replica under the node's address. */
static void write_request(struct splice *splice, const struct order *order)
{
    struct buffer_pool *pool = order_pool(order);
    struct rope *output = &splice->server.output, *handshake = &order->caller->handshake;
    struct address peer = socket_peer(splice->replica.socket);
    ENCODE_COMMAND(pool, output, slice_of("REPLCONF"), slice_of("ip-address"), slice_of(peer.host));
    rope_move(pool, output, handshake, handshake->length);
    splice->replies_due = 1 + order->caller->handshake_count;
    call_encode(pool, &splice->request, order->call);
}

/* An attached server that has restarted empty, as a master, must not feed replicas. */
static const char *refusal_of(const struct order *order)
{
    const struct node *node = order->port->node;
    const struct call *call = order->call;
    if (call->count > 3 && slice_is_word(call->arguments[3], "failover"))
        return "ERR PSYNC FAILOVER is not allowed in cluster mode; use CLUSTER FAILOVER";
    if (node->mode == NODE_NATIVE && !node->is_server_ready)
        return "NOMASTERLINK Can't SYNC while the node's server is not ready";
    if (order->request->client->connection.output.length > 0)
        return "ERR SYNC and PSYNC are invalid with pending output";
    return vetting_refusal(order->port->vetting,
                           socket_peer(order->request->client->connection.socket).host,
                           order->caller->announced_port);
}

static void run_sync(const struct order *order)
{
    struct port *port = order->port;
    struct relay *relay = port->node->relay;
    struct client *client = order->request->client;
    const char *refusal = refusal_of(order);
    if (refusal) {
        request_fail(order->request, "%s", refusal);
        return;
    }
    struct splice *splice = memory_new(1, sizeof(*splice));
    *splice = (struct splice){.port = port, .id = order->caller->id, .opened_s = relay->seconds};
    connection_init(&splice->replica, &relay->loop, &replica_handlers);
    connection_init(&splice->server, &relay->loop, &server_handlers);
    int socket = fcntl(client->connection.socket, F_DUPFD_CLOEXEC, 0);
    if (socket < 0 || !connection_open(&splice->replica, socket)) {
        free(splice);
        request_fail(order->request, "ERR the node has no file descriptor left for a replica; "
                                     "raise the limit on open files (ulimit -n)");
        return;
    }
    write_request(splice, order);
    splice->deadline = memory_require(evtimer_new(relay->loop.base, on_deadline, splice));
    splice->dial = dial_start(relay->dialer, supervisor_address(port->node->supervisor), DIAL_MS,
                              on_dialed, splice);
    LIST_INSERT_HEAD(&port->splices, splice, link);
    port->splice_count++;
    splice->replica.input = client->connection.input;
    client->connection.input = (struct input){0};
    client_close(client);
    request_answer(order->request);
}

void splice_close_all(struct port *port)
{
    for (struct splice *splice; (splice = LIST_FIRST(&port->splices));)
        splice_close(splice);
}

void splice_cut_servers(struct port *port)
{
    for (struct splice *next, *splice = LIST_FIRST(&port->splices); splice; splice = next) {
        next = LIST_NEXT(splice, link);
        end_server(splice);
    }
}

static void on_configured(const struct order *order, struct reply answer)
{
    if (!reply_failed(answer))
        splice_remember(order->caller, order->call->arguments, order->call->count);
    order_answer_bytes(order, answer.wire);
}

static void run_replconf(const struct order *order)
{
    const struct call *call = order->call;
    for (size_t index = 1; index < call->count && call->count % 2 == 1; index += 2) {
        int64_t number;
        if (slice_is_word(call->arguments[index], "listening-port") &&
            slice_to_integer(call->arguments[index + 1], &number))
            order->caller->announced_port = (uint16_t)number;
        /* These get no reply, and mean nothing from one that is not a replica yet. */
        if (slice_is_word(call->arguments[index], "ack") ||
            slice_is_word(call->arguments[index], "getack")) {
            request_answer(order->request);
            return;
        }
    }
    forward_query(order, order->caller->line, NULL, 0, on_configured);
}

const struct rule splice_rules[] = {
    {"psync", run_sync, RULE_ALONE | RULE_UNPAUSED, NULL},
    {"replconf", run_replconf, RULE_SERVER | RULE_LINE | RULE_ALONE | RULE_UNPAUSED, NULL},
    {"sync", run_sync, RULE_ALONE | RULE_UNPAUSED, NULL},
    {NULL, NULL, 0, NULL},
};
