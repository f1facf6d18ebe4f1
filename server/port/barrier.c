#include "server/port/barrier.h"

#include "common/clock.h"
#include "server/port/tap.h"

enum {
    PATIENCE_MS = 100
};

struct sounding {
    struct part_listener listener;
    struct barrier *barrier;
    struct request *chore; /* NULL once it has been answered */
};

struct barrier {
    struct port *port;
    struct request *request;
    uint64_t mark; /* of the tap, or 0 */
    struct sounding soundings[2];
    int64_t deadline_ms;
    LIST_ENTRY(barrier) link;
};

static bool has_passed(const struct barrier *barrier)
{
    return !barrier->soundings[0].chore && !barrier->soundings[1].chore &&
           (!barrier->mark || tap_has_passed(barrier->port, barrier->mark));
}

static void lift(struct barrier *barrier)
{
    for (size_t index = 0; index < ARRAY_LENGTH(barrier->soundings); index++)
        if (barrier->soundings[index].chore)
            request_disown_chore(barrier->soundings[index].chore);
    struct request *request = barrier->request;
    LIST_REMOVE(barrier, link);
    free(barrier);
    request_answer(request);
}

static void on_sounded(struct part_listener *listener, struct request *chore)
{
    struct sounding *sounding = CONTAINER_OF(listener, struct sounding, listener);
    struct barrier *barrier = sounding->barrier;
    sounding->chore = NULL;
    request_end_chore(chore);
    if (has_passed(barrier))
        lift(barrier);
}

static void sound(struct barrier *barrier, struct sounding *sounding, struct backend *backend)
{
    if (!backend || !backend_is_connected(backend))
        return;
    *sounding = (struct sounding){.listener = {on_sounded}, .barrier = barrier};
    sounding->chore = request_start_chore(barrier->port->node->relay, &sounding->listener);
    ENCODE_COMMAND(port_pool(barrier->port), backend_begin(backend), slice_of("PING"));
    backend_submit(backend, sounding->chore);
}

void barrier_answer(const struct order *order)
{
    struct caller *caller = order->caller;
    if (!caller_is(caller, CALLER_SUBSCRIBED | CALLER_TRACKING) && !caller->collector) {
        request_answer(order->request);
        return;
    }
    struct barrier *barrier = memory_new(1, sizeof(*barrier));
    barrier->port = order->port;
    barrier->request = order->request;
    barrier->deadline_ms =
        caller_is(caller, CALLER_PROXY) ? INT64_MAX : clock_now_ms() + PATIENCE_MS;
    LIST_INSERT_HEAD(&order->port->barriers, barrier, link);
    if (caller_is(caller, CALLER_SUBSCRIBED))
        barrier->mark = tap_mark(order->port);
    if (caller_is(caller, CALLER_TRACKING))
        sound(barrier, &barrier->soundings[0], caller->line);
    sound(barrier, &barrier->soundings[1], caller->collector);
    if (has_passed(barrier))
        lift(barrier);
}

/* Lifting one may begin another, within EXEC, but ends none. */
void barrier_review(struct port *port)
{
    for (struct barrier *next, *barrier = LIST_FIRST(&port->barriers); barrier; barrier = next) {
        next = LIST_NEXT(barrier, link);
        if (has_passed(barrier) || port->is_stopped || clock_now_ms() >= barrier->deadline_ms ||
            barrier->request->client->state == CLIENT_CLOSED)
            lift(barrier);
    }
}
