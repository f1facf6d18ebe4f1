#include "server/metrics/telemetry.h"

#include <stdlib.h>

#include "common/metrics/exposition.h"
#include "proxy/relay/http_door.h"
#include "server/gossip/gossip.h"
#include "server/mode.h"
#include "server/supervisor/supervisor.h"

struct telemetry {
    struct collector *collector;
    struct meter *meter;
    struct endpoint *endpoint;
    struct listener *listener; /* NULL without metrics-port */
};

static const char *obstacle(void *context)
{
    const struct node *node = context;
    const struct server_view *server = supervisor_view(node->supervisor);
    if (node->is_stopping)
        return "the node is stopping";
    if (!node->is_server_ready || server->state == SERVER_STOPPED)
        return "the server is absent, stopped, loading its data, or waiting for its role";
    if (!server->info.is_master && !server->info.link_up)
        return "the server is a replica that is not in sync with a master";
    if (node->mode == NODE_NATIVE && !node->view->is_ok)
        return "the cluster is down; see CLUSTER INFO and CLUSTER NODES";
    return NULL;
}

static void expose_server(const struct node *node, struct evbuffer *page)
{
    const struct server_view *server = supervisor_view(node->supervisor);
    exposition_single(page, "keyway_node_server_up",
                      "Whether its server answers and has loaded its data.",
                      server->state == SERVER_UP);
    exposition_single(page, "keyway_node_server_runs_total",
                      "Server processes that have answered it.", (double)server->run);
    if (server->state != SERVER_UP && server->state != SERVER_BUSY)
        return;
    exposition_single(page, "keyway_node_server_master", "Whether its server is a master.",
                      server->info.is_master);
    exposition_single(page, "keyway_node_server_keys", "Keys in all of its server's databases.",
                      (double)server->info.keys);
    exposition_single(page, "keyway_node_server_replicas", "Replicas that follow its server.",
                      (double)server->online_replicas);
}

static void expose_messages(struct evbuffer *page, const char *name, const char *help,
                            const uint64_t *counts)
{
    struct family family = exposition_family(page, name, "counter", help);
    for (enum message_type type = 0; type < MESSAGE_TYPE_COUNT; type++)
        exposition_sample(&family, LABELS("type", message_type_name(type)), (double)counts[type]);
}

static void expose_bus(const struct node *node, struct evbuffer *page)
{
    const struct view *view = node->view;
    double suspect = 0, failed = 0;
    for (size_t index = 0; index < view->peer_count; index++) {
        suspect += peer_is(view->peers[index], PEER_SUSPECT);
        failed += peer_is(view->peers[index], PEER_FAILED);
    }
    exposition_single(page, "keyway_node_cluster_ok", "Whether its cluster_state is ok.",
                      view->is_ok);
    exposition_single(page, "keyway_node_cluster_epoch", "Its cluster_current_epoch.",
                      (double)view->current_epoch);
    exposition_single(page, "keyway_node_slots", "Slots that it owns.", view->myself->slot_count);
    exposition_single(page, "keyway_node_known_nodes", "Nodes that it knows, with itself.",
                      (double)view->peer_count);
    exposition_single(page, "keyway_node_suspect_nodes", "Nodes that it cannot reach.", suspect);
    exposition_single(page, "keyway_node_failed_nodes", "Nodes that are agreed to have failed.",
                      failed);
    expose_messages(page, "keyway_node_bus_messages_sent_total", "Messages sent on the bus.",
                    gossip_counts(node->gossip)->sent);
    expose_messages(page, "keyway_node_bus_messages_received_total",
                    "Messages received on the bus.", gossip_counts(node->gossip)->received);
}

static void expose(void *context, struct evbuffer *page)
{
    const struct node *node = context;
    exposition_single(page, "keyway_node_ready", "Whether it can serve.", !obstacle(context));
    exposition_choice(
        page, "keyway_node_mode", "Its mode.", "mode",
        LABELS(mode_name(NODE_PROXIED), mode_name(NODE_STANDBY), mode_name(NODE_NATIVE)),
        mode_name(node->mode));
    exposition_single(page, "keyway_node_clients", "Clients that are connected, with proxies.",
                      (double)node->port->client_count);
    expose_server(node, page);
    if (node->mode != NODE_PROXIED)
        expose_bus(node, page);
    books_expose_commands(collector_books(node->telemetry->collector), "keyway_node", page);
}

static const struct endpoint_owner owner = {"keyway-server", expose, obstacle, NULL};

struct telemetry *telemetry_new(struct node *node, struct error *error)
{
    struct event_base *base = node->relay->loop.base;
    struct telemetry *telemetry = memory_new(1, sizeof(*telemetry));
    telemetry->collector = collector_new(base, 1);
    telemetry->meter = collector_meter(telemetry->collector, 0);
    telemetry->endpoint = endpoint_new(base, telemetry->collector, &owner, node, error);
    if (!telemetry->endpoint ||
        !http_door_listen(base, node->settings, telemetry->endpoint, &telemetry->listener, error)) {
        telemetry_free(telemetry);
        return NULL;
    }
    node->relay->endpoint = telemetry->endpoint;
    return telemetry;
}

void telemetry_free(struct telemetry *telemetry)
{
    if (!telemetry)
        return;
    if (telemetry->listener)
        listener_free(telemetry->listener);
    endpoint_free(telemetry->endpoint);
    collector_free(telemetry->collector);
    free(telemetry);
}

/* A node's own clients use database 0 alone, and its keys go by their slots. */
__attribute__((noinline)) static void sample(struct meter *meter, const struct order *order)
{
    const struct command *command = order->command;
    struct meter_call sampled = {
        .command = command,
        .call = order->call,
        .is_sharded = true,
        .is_queued = order->caller->transaction && command && command->route != ROUTE_TRANSACTION,
        .is_trusted = true,
    };
    meter_sample(meter, &order->request->stamp, &sampled);
}

void telemetry_begin(const struct order *order)
{
    if (!(order->flags & RULE_DATA) || caller_is(order->caller, CALLER_PROXY))
        return;
    struct meter *meter = order->port->node->telemetry->meter;
    if (meter_count(meter, &order->request->stamp, order->command))
        sample(meter, order);
    if (order->slot != NO_SLOT)
        meter_count_slot(meter, order->slot);
}

void telemetry_end(void *node, const struct request *request)
{
    meter_end(((struct node *)node)->telemetry->meter, &request->stamp,
              request->aim < SLOT_COUNT ? request->aim : METER_NO_SLOT);
}
