#include "server/port/blockage.h"

#include "server/port/castaways.h"
#include "server/port/forward.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"
#include "server/port/route.h"

/* Owned by its caller, until the command and any CLIENT UNBLOCK for it have been answered. */
struct blockage {
    struct client_wait wait;
    struct part_listener herald_listener, command_listener, unblock_listener;
    struct request *whole, *part;
    bool has_arrived; /* the server has read the command */
    bool is_unblocking, is_evicted, is_unwanted;
};

static struct caller *caller_in(const struct blockage *blockage)
{
    return caller_of(blockage->whole->client);
}

static bool has_left(const struct blockage *blockage, struct error *error)
{
    return route_has_left(caller_in(blockage), blockage->whole->aim,
                          blockage->whole->effect == EFFECT_WRITE, error);
}

static bool was_unblocked(const struct request *part)
{
    char bytes[sizeof("-UNBLOCKED ")];
    return slice_begins_with((struct slice){bytes, rope_peek(&part->reply, bytes, sizeof(bytes))},
                             slice_of("-UNBLOCKED "));
}

static void finish_if_quiet(struct blockage *blockage)
{
    struct request *whole = blockage->whole, *part = blockage->part;
    if (!part->answered || blockage->is_unblocking)
        return;
    struct caller *caller = caller_in(blockage);
    bool is_unwanted = blockage->is_unwanted;
    bool is_evicted = blockage->is_evicted && was_unblocked(part);
    caller->blockage = NULL;
    client_set_wait(whole->client, NULL);
    free(blockage);

    bool is_lost = part->was_lost || part->was_not_sent;
    bool was_demoted = forward_was_demoted(part);
    /* A demoted server closes the connections that it unblocks. */
    if (was_demoted && was_unblocked(part) && !own_line_holds_state(caller))
        own_line_close(caller);
    if (is_unwanted && is_lost) {
        caller_hang_up(whole);
    } else if (is_evicted || (is_lost && !part->was_cut_short && !own_line_holds_state(caller) &&
                              whole->aim != NO_SLOT && !caller->port->is_stopped)) {
        whole->was_lost = part->was_lost;
        castaways_add(caller->port, whole, NULL, NULL);
        if (is_evicted)
            castaways_review(caller->port);
    } else {
        forward_conclude(whole, part, was_demoted);
    }
}

static void on_unblock_answered(struct part_listener *listener, struct request *part)
{
    (void)part;
    struct blockage *blockage = CONTAINER_OF(listener, struct blockage, unblock_listener);
    blockage->is_unblocking = false;
    finish_if_quiet(blockage);
}

/* If this misses, the next review tries again. */
static void review(struct blockage *blockage)
{
    struct caller *caller = caller_in(blockage);
    struct backend *lane = caller->port->side_lanes[0];
    struct error error;
    if (!blockage->has_arrived || blockage->is_unblocking || !caller->line ||
        !backend_is_connected(lane) || !has_left(blockage, &error))
        return;
    blockage->is_unblocking = blockage->is_evicted = true;
    struct buffer_pool *pool = port_pool(caller->port);
    struct rope *output = backend_begin(lane);
    encode_header(pool, output, '*', 4);
    encode_text(pool, output, "CLIENT");
    encode_text(pool, output, "UNBLOCK");
    encode_decimal(pool, output, backend_id(caller->line));
    encode_text(pool, output, "ERROR");
    struct request *part = request_start_part(blockage->whole, &blockage->unblock_listener);
    part->is_bound = true;
    backend_submit(lane, part);
}

void blockage_review(struct port *port)
{
    struct caller *caller;
    LIST_FOREACH (caller, &port->with_lines, line_link)
        if (caller->blockage)
            review(caller->blockage);
}

static void on_herald_answered(struct part_listener *listener, struct request *part)
{
    struct blockage *blockage = CONTAINER_OF(listener, struct blockage, herald_listener);
    blockage->has_arrived = !part->was_lost && !part->was_not_sent;
    caller_end_turn(caller_in(blockage));
    /* It is looked at again once the replies that came with this one have been read. */
    if (blockage->is_unwanted)
        client_set_wait(blockage->whole->client, &blockage->wait);
    review(blockage);
}

static void on_command_answered(struct part_listener *listener, struct request *part)
{
    (void)part;
    finish_if_quiet(CONTAINER_OF(listener, struct blockage, command_listener));
}

/* A client that has only stopped sending still gets what needs no wait. */
static void on_unwanted(struct client_wait *wait)
{
    struct blockage *blockage = CONTAINER_OF(wait, struct blockage, wait);
    blockage->is_unwanted = true;
    if (blockage->has_arrived || blockage->whole->client->state == CLIENT_CLOSED)
        own_line_note_loss(caller_in(blockage));
}

/* The server answers what it has read only after running all of that, so the answer to a PING in
 * the same write shows that the command is waiting. */
static void run_blocking(const struct order *order)
{
    struct caller *caller = order->caller;
    struct backend *line = caller->line;
    if (!backend_admits(line, order->request))
        return;
    struct blockage *blockage = caller->blockage = memory_new(1, sizeof(*blockage));
    *blockage = (struct blockage){.wait = {on_unwanted, NULL},
                                  .herald_listener = {on_herald_answered},
                                  .command_listener = {on_command_answered},
                                  .unblock_listener = {on_unblock_answered},
                                  .whole = order->request};
    if (caller->turn.state == TURN_GRANTED)
        caller->turn.state = TURN_IN_USE;
    ENCODE_COMMAND(order_pool(order), backend_begin(line), slice_of("PING"));
    backend_submit(line, request_start_part(order->request, &blockage->herald_listener));
    call_encode(order_pool(order), backend_begin(line), order->call);
    blockage->part = request_start_part(order->request, &blockage->command_listener);
    blockage->part->patient = true;
    backend_submit(line, blockage->part);
    client_set_wait(caller_client(caller), &blockage->wait);
}

void blockage_apply(struct order *order)
{
    order->run = run_blocking;
    order->flags |= RULE_BLOCKS | RULE_LINE | RULE_ALONE;
}

void blockage_adjust(struct order *order)
{
    if (command_blocks(order->command, order->call->arguments, order->call->count))
        blockage_apply(order);
}

bool blockage_is_parked(const struct caller *caller)
{
    const struct client *client = caller_client(caller);
    if (caller->blockage)
        return caller->blockage->has_arrived;
    return client->open_count == 1 && client->oldest->patient;
}

static void run_pipelined_wait(const struct order *order)
{
    order->request->patient = true;
    forward_order(order);
}

/* A proxy follows its writes with WAITs, and must not lose a round trip to each. */
static void adjust_wait(struct order *order)
{
    blockage_apply(order);
    if (caller_is(order->caller, CALLER_PROXY)) {
        order->run = run_pipelined_wait;
        order->flags &= ~RULE_ALONE;
    }
}

static void on_client_unblocked(const struct order *order, struct reply answer)
{
    order_answer_bytes(order, answer.wire);
}

/* The server finds any fault in the arguments, and has no client 0. */
static void run_unblock(const struct order *order)
{
    int64_t id;
    if (!slice_to_integer(order->call->arguments[2], &id)) {
        forward_order(order);
        return;
    }
    const struct caller *target = caller_find(order->port, id);
    bool is_at_server = target && target->line && backend_is_connected(target->line);
    forward_query_with_id(order, lanes_choose(order), 2,
                          is_at_server ? backend_id(target->line) : 0, on_client_unblocked);
}

const struct rule blockage_rules[] = {
    {"client|unblock", run_unblock, RULE_SERVER, NULL},
    {"wait", NULL, RULE_SERVER, adjust_wait},
    {NULL, NULL, 0, NULL},
};
