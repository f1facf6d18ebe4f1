#include "proxy/blocking/pop.h"

#include "common/clock.h"
#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"
#include "proxy/blocking/blocking.h"
#include "proxy/blocking/refund.h"
#include "proxy/blocking/remainder.h"
#include "proxy/blocking/stream_ends.h"
#include "proxy/blocking/waiter.h"
#include "proxy/relay/redirect.h"
#include "proxy/routing/outlet.h"
#include "proxy/routing/placement.h"
#include "proxy/routing/refusal.h"

struct pop {
    struct blocking blocking;
    struct invocation invocation;
    struct call call;
    int64_t began_ms;
    struct part_listener trial_listener;
    struct waiter waiter;
    struct operation operation;
    struct hold_wait hold_wait;
    struct request *dropped; /* a wait that its server has dropped, until the cause is known */
    int64_t dropped_ms;
    bool has_waited;
    bool is_aside; /* it waits for a hold to end or for a new map, and at no server */
    bool was_turned_back;
};

static struct hold *hold_of(const struct pop *pop)
{
    return &pop->invocation.station->hold;
}

static struct placement place(const struct pop *pop)
{
    return placement_of(invocation_router(&pop->invocation), pop->invocation.dialect.database,
                        pop->invocation.command, &pop->call);
}

/* A client that has only stopped sending still gets an item that was there before it had to wait.
 */
static bool is_for_nobody(const struct pop *pop)
{
    const struct client *client = invocation_client(&pop->invocation);
    return client->state == CLIENT_CLOSED || client->is_deaf ||
           (pop->has_waited && pop->blocking.ending == BLOCKING_UNWANTED);
}

/* Answers with what is left of a part's reply, or with NULL as for a timeout. */
static void finish(struct pop *pop, struct request *part)
{
    struct buffer_pool *pool = invocation_pool(&pop->invocation);
    struct rope *reply = &pop->invocation.request->reply;
    if (part && is_for_nobody(pop) &&
        refund_send(&pop->invocation, place(pop).slot,
                    reply_at(rope_flatten(pool, &part->reply), 0)))
        part = NULL;
    if (part)
        request_take_reply(part, reply_first_size(&part->reply), reply);
    else if (reply->length == 0)
        encode_null(pool, reply, pop->invocation.dialect.protocol, '*');
    hold_end_operation(hold_of(pop), &pop->operation);
    blocking_end(&pop->blocking, reply_is_null(reply) || pop->waiter.was_unblocked);
    call_release(pool, &pop->call);
    free(pop);
}

static void fail(struct pop *pop, const char *text)
{
    struct rope *reply = &pop->invocation.request->reply;
    rope_copy(invocation_pool(&pop->invocation), reply, slice_of("-"));
    rope_copy(invocation_pool(&pop->invocation), reply, slice_of(text));
    rope_copy(invocation_pool(&pop->invocation), reply, slice_of("\r\n"));
    finish(pop, NULL);
}

static bool is_in_table(const struct pop *pop)
{
    return command_index(pop->invocation.command) < command_count();
}

static void wait_at_owner(struct pop *pop)
{
    struct router *router = invocation_router(&pop->invocation);
    struct placement placement = place(pop);
    size_t group = router_owner(router, placement.slot);
    struct backend *lane = master_main_lane(router->masters[group]);
    hold_excuse_operation(hold_of(pop), &pop->operation);
    pop->waiter.was_unblocked = false;
    pop->is_aside = hold_has_slot(hold_of(pop), placement.slot);
    if (pop->blocking.ending != BLOCKING_GOES_ON) {
        finish(pop, NULL);
    } else if (pop->is_aside && hold_of(pop)->is_overdue) {
        fail(pop, HOLD_OVERDUE);
    } else if (pop->is_aside) {
        pop->has_waited = true;
        hold_wait(hold_of(pop), &pop->hold_wait);
    } else if (placement.kind > PLACED_IN_SLOT) {
        fail(pop, REFUSAL_CROSS_SLOT);
    } else if (!backend_is_admitting(lane)) {
        struct error reason;
        backend_explain_refusal(lane, false, &reason);
        fail(pop, reason.text);
    } else {
        struct rope *output = waiter_begin(&pop->waiter, router, group, pop->invocation.dialect,
                                           pop->invocation.request);
        if (pop->has_waited && is_in_table(pop))
            remainder_encode(&pop->invocation, pop->began_ms, output);
        else
            call_encode(invocation_pool(&pop->invocation), output, &pop->call);
        pop->has_waited = true;
        waiter_submit(&pop->waiter, 0);
    }
}

/* A mover drops the waits of a proxy that it fences, and those go on, as they do after a failover.
 * After any other crash the client must hear that the command may have run. A new connection tells
 * which: only a live master takes it, and only once the worker knows of the hold. */
static void look_into_drop(struct pop *pop)
{
    struct router *router = invocation_router(&pop->invocation);
    hold_excuse_operation(hold_of(pop), &pop->operation);
    pop->dropped = pop->waiter.part;
    pop->dropped_ms = clock_now_ms();
    size_t group = router_owner(router, place(pop).slot);
    struct rope *output =
        waiter_begin(&pop->waiter, router, group, pop->invocation.dialect, pop->invocation.request);
    pop->waiter.part->effect = EFFECT_OTHER;
    ENCODE_COMMAND(invocation_pool(&pop->invocation), output, slice_of("PING"));
    if (router->topology->groups[group].server_count == 1)
        backend_make_impatient(pop->waiter.lease.backend);
    waiter_submit(&pop->waiter, 0);
}

/* It is tried again as at first, which follows redirects, and then waits again. So while its slot's
 * keys are moving one by one, and no node would let it wait, it polls. */
static void step_aside(struct pop *pop)
{
    beacon_light(&pop->invocation.station->commons->beacon, NULL);
    if (is_in_table(pop) && remainder_is_spent(&pop->invocation, pop->began_ms)) {
        finish(pop, NULL);
        return;
    }
    hold_excuse_operation(hold_of(pop), &pop->operation);
    pop->is_aside = pop->was_turned_back = true;
    hold_wait(hold_of(pop), &pop->hold_wait);
    hold_wake_later(hold_of(pop));
}

static bool is_turned_back(const struct pop *pop)
{
    const struct waiter *waiter = &pop->waiter;
    return invocation_router(&pop->invocation)->is_native && !hold_of(pop)->is_stopped &&
           (waiter->was_evicted || redirect_peek(&waiter->part->reply).kind != REDIRECT_NONE);
}

static void on_waited(struct waiter *waiter)
{
    struct pop *pop = CONTAINER_OF(waiter, struct pop, waiter);
    struct request *dropped = pop->dropped;
    const struct hold *hold = hold_of(pop);
    pop->dropped = NULL;
    if (dropped) {
        /* A PING that the worker itself has called off says nothing against the server. */
        bool is_alive = waiter->is_interrupted || !reply_is_error(&waiter->part->reply);
        if (is_alive && hold_explains_loss(hold, pop->dropped_ms))
            wait_at_owner(pop);
        else
            finish(pop, dropped);
    } else if (is_turned_back(pop)) {
        step_aside(pop);
    } else if (waiter->was_dropped && !hold->is_stopped) {
        look_into_drop(pop);
    } else if (waiter->was_withdrawn ||
               (waiter->was_unblocked && pop->blocking.ending == BLOCKING_GOES_ON)) {
        wait_at_owner(pop);
    } else {
        finish(pop, waiter->part);
    }
}

/* The wait follows its keys to their new owner. */
static void on_rerouted(struct lease *lease)
{
    struct pop *pop = CONTAINER_OF(lease, struct pop, waiter.lease);
    const struct router *router = invocation_router(&pop->invocation);
    if (router->masters[router_owner(router, place(pop).slot)] == lease->master)
        return;
    waiter_interrupt(&pop->waiter);
    if (lease->backend)
        backend_mark(lease->backend);
}

static void on_interrupt(struct blocking *blocking)
{
    struct pop *pop = CONTAINER_OF(blocking, struct pop, blocking);
    if (pop->is_aside)
        hold_wake(hold_of(pop));
    else
        waiter_interrupt(&pop->waiter);
}

/* The wait comes off its server, and what that has popped meanwhile is delivered or put back. */
static bool is_in_the_way(struct operation *operation)
{
    struct pop *pop = CONTAINER_OF(operation, struct pop, operation);
    if (pop->is_aside || !hold_has_slot(hold_of(pop), place(pop).slot))
        return false;
    waiter_interrupt(&pop->waiter);
    return true;
}

/* The replies are those to MULTI, to the command as it is queued, to EXEC, and about streams' ends.
 * A server that is out of memory queues nothing, but still lets its consumers pop. */
static void on_tried(struct part_listener *listener, struct request *part)
{
    struct pop *pop = CONTAINER_OF(listener, struct pop, trial_listener);
    struct buffer_pool *pool = request_pool(part);
    struct rope *reply = &part->reply;
    if (reply_is_error(reply)) {
        finish(pop, part);
        return;
    }
    rope_drop(pool, reply, reply_first_size(reply));
    rope_drop(pool, reply, reply_first_size(reply));
    int64_t count;
    size_t size;
    bool has_run = reply_header(reply, '*', &count, &size) && count == 1;
    rope_drop(pool, reply, has_run ? size : 0);
    if (has_run && !reply_is_null(reply)) {
        finish(pop, part);
        return;
    }
    rope_drop(pool, reply, reply_first_size(reply));
    stream_ends_pin(&pop->invocation, &pop->call, rope_flatten(pool, reply));
    wait_at_owner(pop);
}

/* A module's command may refuse to run in a transaction, so an empty one stands in for it: that
 * still puts the wait behind the client's earlier commands. */
static void try_at_owner(struct pop *pop, unsigned slot)
{
    const struct invocation *invocation = &pop->invocation;
    struct buffer_pool *pool = invocation_pool(invocation);
    struct request *part = request_start_part(invocation->request, &pop->trial_listener);
    part->kept = SIZE_MAX;
    struct outlet outlet;
    if (!outlet_open(&outlet, invocation, router_owner(invocation_router(invocation), slot),
                     invocation->dialect.database, part))
        return;
    ENCODE_COMMAND(pool, outlet.output, slice_of("MULTI"));
    if (is_in_table(pop))
        call_encode(pool, outlet.output, invocation->call);
    ENCODE_COMMAND(pool, outlet.output, slice_of("EXEC"));
    part->further = 1 + is_in_table(pop) + stream_ends_ask(invocation, outlet.output);
    outlet_submit(&outlet, part);
}

static void on_hold_over(struct hold_wait *wait)
{
    struct pop *pop = CONTAINER_OF(wait, struct pop, hold_wait);
    bool tries = pop->was_turned_back && pop->blocking.ending == BLOCKING_GOES_ON &&
                 !hold_has_slot(hold_of(pop), place(pop).slot);
    pop->is_aside = pop->was_turned_back = pop->waiter.was_unblocked = false;
    if (tries)
        try_at_owner(pop, place(pop).slot);
    else
        wait_at_owner(pop);
}

void pop_run(const struct invocation *invocation, unsigned slot)
{
    struct buffer_pool *pool = invocation_pool(invocation);
    struct pop *pop = memory_new(1, sizeof(*pop));
    pop->invocation = *invocation;
    pop->invocation.call = &pop->call;
    call_copy(pool, &pop->call, invocation->call);
    pop->began_ms = clock_now_ms();
    pop->trial_listener.answered = on_tried;
    pop->waiter.done = on_waited;
    pop->waiter.lease.rerouted = on_rerouted;
    pop->hold_wait.resume = on_hold_over;
    hold_begin_operation(hold_of(pop), &pop->operation, is_in_the_way);
    blocking_begin(&pop->blocking, invocation, on_interrupt);
    try_at_owner(pop, slot);
}
