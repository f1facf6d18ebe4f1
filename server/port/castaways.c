#include "server/port/castaways.h"

#include <sys/param.h>

#include "common/clock.h"
#include "server/port/route.h"

enum {
    SHORTEST_LIMIT_MS = 3000
};

struct castaway {
    struct request *request;
    struct backend *lane;
    struct rope commands;
    int64_t since_ms;
    TAILQ_ENTRY(castaway) link;
};

int64_t castaways_limit_ms(const struct port *port)
{
    return MAX(2 * port_setting(port, SETTING_CLUSTER_NODE_TIMEOUT), SHORTEST_LIMIT_MS);
}

void castaways_add(struct port *port, struct request *request, struct backend *lane,
                   struct rope *commands)
{
    struct castaway *castaway = memory_new(1, sizeof(*castaway));
    *castaway = (struct castaway){.request = request, .lane = lane, .since_ms = clock_now_ms()};
    if (commands)
        rope_move(port_pool(port), &castaway->commands, commands, commands->length);
    TAILQ_INSERT_TAIL(&port->castaways, castaway, link);
}

static bool may_send(const struct port *port, const struct castaway *castaway)
{
    const struct node *node = port->node;
    unsigned slot = castaway->request->aim;
    return castaway->lane && !node->view->pauses_writes && !port->held_slots &&
           (slot == NO_SLOT || (node->mode == NODE_NATIVE && !keys_guards(node->keys, slot)));
}

/* Returns false if it must wait on. */
static bool settle(struct port *port, struct castaway *castaway)
{
    struct request *request = castaway->request;
    struct error error;
    bool is_back = (port->node->is_server_ready || port->node->mode != NODE_NATIVE) &&
                   backend_is_connected(castaway->lane ? castaway->lane : port->lanes[0]);
    if (route_has_left(caller_of(request->client), request->aim, request->effect == EFFECT_WRITE,
                       &error)) {
        request_fail(request, "%s", error.text);
    } else if (is_back && may_send(port, castaway)) {
        rope_move(port_pool(port), backend_begin(castaway->lane), &castaway->commands,
                  castaway->commands.length);
        backend_submit(castaway->lane, request);
    } else if (!is_back && !port->is_stopped &&
               clock_now_ms() - castaway->since_ms < castaways_limit_ms(port)) {
        return false;
    } else if (request->was_lost) {
        caller_hang_up(request);
    } else {
        request_fail(request, is_back
                                  ? "TRYAGAIN The node's server was away; the command was not run"
                                  : CASTAWAY_OVERDUE);
    }
    return true;
}

void castaways_review(struct port *port)
{
    for (struct castaway *next, *castaway = TAILQ_FIRST(&port->castaways); castaway;
         castaway = next) {
        next = TAILQ_NEXT(castaway, link);
        if (!settle(port, castaway))
            continue;
        TAILQ_REMOVE(&port->castaways, castaway, link);
        rope_clear(port_pool(port), &castaway->commands);
        free(castaway);
    }
}
