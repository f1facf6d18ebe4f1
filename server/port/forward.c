#include "server/port/forward.h"

#include "common/resp/reply_framer.h"
#include "server/port/castaways.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"
#include "server/port/route.h"

#define SPARE_FLIGHT_BYTES (1 * MIB)

struct flight {
    struct part_listener listener;
    struct request *whole;
};

struct query {
    struct part_listener listener;
    struct order order;
    struct call call;
    forward_callback *callback;
    bool is_on_line;
};

void forward_init(struct port *port)
{
    recycler_init(&port->flights, sizeof(struct flight), SPARE_FLIGHT_BYTES);
}

void forward_clear(struct port *port)
{
    recycler_clear(&port->flights);
}

static bool has_failed(const struct request *part)
{
    return part->was_lost || part->was_not_sent;
}

bool forward_was_demoted(const struct request *part)
{
    if (!reply_is_error(&part->reply))
        return false;
    char bytes[64];
    struct slice start = {bytes, rope_peek(&part->reply, bytes, sizeof(bytes))};
    return slice_begins_with(start, slice_of("-READONLY ")) ||
           slice_begins_with(start, slice_of("-UNBLOCKED force unblock")) ||
           slice_begins_with(start,
                             slice_of("-EXECABORT Transaction discarded because of: READONLY "));
}

void forward_conclude(struct request *whole, struct request *part, bool was_demoted)
{
    struct caller *caller = caller_of(whole->client);
    struct port *port = caller->port;
    struct error error;
    if (caller->turn.state == TURN_IN_USE)
        caller_end_turn(caller);
    was_demoted &= whole->aim != NO_SLOT;
    if (has_failed(part) && own_line_holds_state(caller)) {
        caller_hang_up(whole);
    } else if (was_demoted && route_has_left(caller, whole->aim, true, &error)) {
        request_fail(whole, "%s", error.text);
    } else if (was_demoted && !port->node->is_server_ready && !port->is_stopped) {
        castaways_add(port, whole, NULL, NULL);
    } else {
        request_take_reply(part, part->reply.length, &whole->reply);
        request_answer(whole);
    }
}

static void on_flight_answered(struct part_listener *listener, struct request *part)
{
    struct flight *flight = CONTAINER_OF(listener, struct flight, listener);
    struct request *whole = flight->whole;
    recycler_return(&caller_of(whole->client)->port->flights, flight);
    forward_conclude(whole, part, forward_was_demoted(part));
}

void forward_order(const struct order *order)
{
    struct backend *backend = lanes_choose(order);
    struct request *request = order->request;
    if (!backend_admits(backend, request))
        return;
    struct caller *caller = order->caller;
    bool has_turn = caller->turn.state == TURN_GRANTED;
    if (request->effect != EFFECT_READ || caller->line || has_turn) {
        struct flight *flight = recycler_take(&order->port->flights);
        *flight = (struct flight){{on_flight_answered}, request};
        request = request_start_part(request, &flight->listener);
        request->patient = flight->whole->patient;
        /* Or it would keep its turn while it waits for the next server. */
        request->is_bound = has_turn;
    }
    if (has_turn)
        caller->turn.state = TURN_IN_USE;
    request->has_trailer = order->command->flags & COMMAND_RAW_ERRORS;
    call_encode(order_pool(order), backend_begin(backend), order->call);
    backend_submit(backend, request);
}

static void on_query_answered(struct part_listener *listener, struct request *part)
{
    struct query *query = CONTAINER_OF(listener, struct query, listener);
    struct order *order = &query->order;
    struct buffer_pool *pool = order_pool(order);
    if (order->caller->turn.state == TURN_IN_USE)
        caller_end_turn(order->caller);
    if (part->client->state == CLIENT_CLOSED)
        request_answer(order->request);
    else if (has_failed(part) && query->is_on_line && own_line_holds_state(order->caller))
        caller_hang_up(order->request);
    else
        query->callback(order, reply_at(rope_flatten(pool, &part->reply), 0));
    call_release(pool, &query->call);
    free(query);
}

void forward_query(const struct order *order, struct backend *backend, const struct slice *words,
                   size_t count, forward_callback *callback)
{
    if (!backend_admits(backend, order->request))
        return;
    struct query *query = memory_new(1, sizeof(*query));
    *query = (struct query){.listener = {on_query_answered},
                            .order = *order,
                            .callback = callback,
                            .is_on_line = backend == order->caller->line};
    call_copy(order_pool(order), &query->call, order->call);
    query->order.call = &query->call;
    if (order->caller->turn.state == TURN_GRANTED)
        order->caller->turn.state = TURN_IN_USE;
    struct rope *output = backend_begin(backend);
    if (words)
        encode_strings(order_pool(order), output, words, count);
    else
        call_encode(order_pool(order), output, order->call);
    struct request *part = request_start_part(order->request, &query->listener);
    part->is_bound = true;
    backend_submit(backend, part);
}

void forward_query_with_id(const struct order *order, struct backend *backend, size_t index,
                           int64_t id, forward_callback *callback)
{
    const struct call *call = order->call;
    char *text = memory_format("%lld", (long long)id);
    struct slice *words = memory_resize(NULL, call->count, sizeof(*words));
    memcpy(words, call->arguments, call->count * sizeof(*words));
    words[index] = slice_of(text);
    forward_query(order, backend, words, call->count, callback);
    free(words);
    free(text);
}
