#include "server/port/ration.h"

#include "common/timer.h"
#include "server/port/stall.h"

enum {
    RATION_US = 20000
};

/* One caller a turn, since any more could find the ration spent, and lose their place. */
static void on_new_turn(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct port *port = context;
    port->ration.spent_us = 0;
    if (!TAILQ_EMPTY(&port->ration.deferred))
        stall_end(TAILQ_FIRST(&port->ration.deferred));
    if (!TAILQ_EMPTY(&port->ration.deferred))
        timer_start(port->ration.timer, 0);
}

void ration_init(struct port *port)
{
    TAILQ_INIT(&port->ration.deferred);
    port->ration.timer =
        memory_require(evtimer_new(port->node->relay->loop.base, on_new_turn, port));
}

void ration_clear(struct port *port)
{
    event_free(port->ration.timer);
}

/* The count runs on over turns until it matters, which spares most of them the timer. */
void ration_run(const struct order *order)
{
    struct port *port = order->port;
    int64_t start_us = clock_read_us(CLOCK_MONOTONIC);
    order->run(order);
    port->ration.spent_us += clock_read_us(CLOCK_MONOTONIC) - start_us;
    if (port->ration.spent_us >= RATION_US / 2 && !evtimer_pending(port->ration.timer, NULL))
        timer_start(port->ration.timer, 0);
}

bool ration_is_spent(const struct port *port)
{
    return port->ration.spent_us >= RATION_US;
}

void ration_defer(struct caller *caller)
{
    stall_begin(caller);
    caller->is_deferred = true;
    TAILQ_INSERT_TAIL(&caller->port->ration.deferred, caller, ration_link);
}
