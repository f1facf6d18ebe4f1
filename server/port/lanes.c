#include "server/port/lanes.h"

#include <sys/param.h>

#include "server/supervisor/supervisor.h"

enum {
    LANE_COUNT = 2 * PROTOCOL_COUNT,
    /* The node gives up on its server first, and then the clients are redirected. */
    PATIENCE_MARGIN_MS = 5000,
};

static struct backend *lane_at(const struct port *port, size_t index)
{
    return index < PROTOCOL_COUNT ? port->lanes[index] : port->side_lanes[index - PROTOCOL_COUNT];
}

int64_t lanes_patience_ms(const struct settings *settings)
{
    return MAX(settings_number(settings, SETTING_SERVER_BUSY_LIMIT_MS),
               settings_number(settings, SETTING_CLUSTER_NODE_TIMEOUT)) +
           PATIENCE_MARGIN_MS;
}

static void set_terms(const struct port *port, struct backend *backend)
{
    backend_set_terms(
        backend, &(struct backend_terms){.patience_ms = lanes_patience_ms(port->node->settings)});
}

struct backend *lanes_connect(struct port *port, struct dialect dialect, enum backend_kind kind)
{
    struct backend *backend =
        backend_new(port->node->relay, supervisor_address(port->node->supervisor), dialect, kind);
    set_terms(port, backend);
    return backend;
}

void lanes_open(struct port *port)
{
    for (int index = 0; index < PROTOCOL_COUNT; index++) {
        struct dialect dialect = {.protocol = 2 + index};
        port->lanes[index] = lanes_connect(port, dialect, BACKEND_SHARED);
        port->side_lanes[index] = lanes_connect(port, dialect, BACKEND_SHARED);
    }
}

void lanes_stop(struct port *port)
{
    for (size_t index = 0; index < LANE_COUNT; index++)
        backend_stop(lane_at(port, index));
}

void lanes_close(struct port *port)
{
    for (size_t index = 0; index < LANE_COUNT; index++)
        backend_retire(lane_at(port, index));
}

void lanes_renew_terms(struct port *port)
{
    for (size_t index = 0; index < LANE_COUNT; index++)
        set_terms(port, lane_at(port, index));
}

void lanes_reconnect(struct port *port, bool abandons)
{
    for (size_t index = 0; index < LANE_COUNT; index++)
        if (abandons || !backend_is_connected(lane_at(port, index)))
            backend_redirect(lane_at(port, index), supervisor_address(port->node->supervisor));
    lanes_recall(port);
}

void lanes_recall(struct port *port)
{
    for (size_t index = 0; index < LANE_COUNT; index++)
        if (!backend_is_connected(lane_at(port, index)))
            backend_outdate(lane_at(port, index));
}
