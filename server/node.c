#include "server/node.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/log.h"
#include "server/bus/bus.h"
#include "server/bus/terms.h"
#include "server/cluster/errand.h"
#include "server/keys/keys.h"
#include "server/metrics/telemetry.h"
#include "server/mode.h"
#include "server/move/accession.h"
#include "server/move/cession.h"
#include "server/port/port.h"
#include "server/steward.h"
#include "server/supervisor/supervisor.h"

static const int stop_signals[] = {SIGTERM, SIGINT};

struct life {
    struct node node;
    struct address address;
    bool should_stop, has_stopped;
    struct event *signals[ARRAY_LENGTH(stop_signals)];
};

void node_die(const struct error *error)
{
    log_error("%s; stopping, since this node could not keep its word to others", error->text);
    _exit(EXIT_FAILURE);
}

char *node_table_path(const struct node *node, const char *suffix)
{
    const char *name = settings_text(node->settings, SETTING_CLUSTER_CONFIG_FILE);
    if (*name == '/')
        return memory_format("%s%s", name, suffix);
    return memory_format("%s/%s%s", settings_text(node->settings, SETTING_NODE_DIR), name, suffix);
}

void node_shut_down(struct node *node)
{
    CONTAINER_OF(node, struct life, node)->should_stop = true;
}

static void on_signal(evutil_socket_t number, short events, void *context)
{
    (void)number, (void)events;
    node_shut_down(context);
}

static void on_server_reviewed(void *context)
{
    const struct node *node = context;
    if (node->steward)
        steward_look_at_server(node->steward);
}

static void on_server_stopped(void *context)
{
    CONTAINER_OF(context, struct life, node)->has_stopped = true;
}

static const struct supervisor_handlers supervisor_handlers = {.reviewed = on_server_reviewed,
                                                               .stopped = on_server_stopped};

static bool make_relay(struct node *node, struct error *error)
{
    struct relay_options options = {0};
    port_fill_options(node, &options);
    options.measured = telemetry_end;
    node->relay = relay_new(&options, error);
    return node->relay;
}

/* The address that a dashboard is to find on the server. */
static bool find_address(const struct settings *settings, struct address *address,
                         struct error *error)
{
    struct gossip_settings terms;
    return terms_read(settings, &terms, error) &&
           address_from_parts(address,
                              *terms.address.ip ? terms.address.ip
                                                : settings_text(settings, SETTING_BIND),
                              terms.address.port, error);
}

static bool start(struct life *life, struct error *error)
{
    struct node *node = &life->node;
    struct address announced;
    if (!address_from_parts(&life->address, settings_text(node->settings, SETTING_BIND),
                            settings_number(node->settings, SETTING_NODE_PORT), error) ||
        !find_address(node->settings, &announced, error))
        return false;
    node->supervisor = supervisor_new(node->relay->loop.base, node->relay->dialer, node->settings,
                                      &announced, &supervisor_handlers, node, error);
    if (!node->supervisor || !mode_load(node, error) || !(node->bus = bus_new(node, error)))
        return false;
    node->cession = cession_new(node, error);
    if (!node->cession)
        return false;
    node->accession = accession_new(node);
    node->telemetry = telemetry_new(node, error);
    if (!node->telemetry)
        return false;
    node->keys = keys_new(node);
    node->port = port_new(node, &life->address, error);
    if (!node->port)
        return false;
    node->steward = steward_new(node);
    log_info("node %s listens on %s, with its bus on port %d, in %s mode",
             node->view->myself->id.text, life->address.text, terms_bus_port(node->settings),
             mode_name(node->mode));
    mode_apply(node);
    return true;
}

/* The bus goes first, so that no node hears of the server's end. The port stays meanwhile, since
 * replicas get the last of the stream through it. */
static void stop(struct life *life)
{
    struct node *node = &life->node;
    log_info("stopping");
    node->is_stopping = node->relay->expects_loss = true;
    bus_configure(node->bus);
    supervisor_stop(node->supervisor);
    while (!life->has_stopped)
        loop_turn(&node->relay->loop);
}

static void take_apart(struct node *node)
{
    errand_fail_all(node);
    if (node->keys)
        keys_stop(node->keys);
    if (node->port)
        port_stop(node->port);
    relay_close_clients(node->relay);
    if (node->port)
        port_free(node->port);
    node->port = NULL;
    if (node->keys)
        keys_free(node->keys);
    if (node->cession) {
        cession_free(node->cession);
        accession_free(node->accession);
    }
    telemetry_free(node->telemetry);
    if (node->steward)
        steward_free(node->steward);
    if (node->bus)
        bus_free(node->bus);
    if (node->supervisor)
        supervisor_free(node->supervisor);
}

bool node_run(struct settings *settings, struct error *error)
{
    struct life life = {.node.settings = settings};
    struct node *node = &life.node;
    if (!make_relay(node, error))
        return false;
    node->given = settings_new(SCOPE_CLUSTER);
    for (size_t index = 0; index < ARRAY_LENGTH(stop_signals); index++) {
        life.signals[index] = memory_require(
            evsignal_new(node->relay->loop.base, stop_signals[index], on_signal, node));
        evsignal_add(life.signals[index], NULL);
    }

    bool has_started = start(&life, error);
    if (has_started) {
        while (!life.should_stop)
            loop_turn(&node->relay->loop);
        stop(&life);
    }
    take_apart(node);
    for (size_t index = 0; index < ARRAY_LENGTH(stop_signals); index++)
        event_free(life.signals[index]);
    relay_free(node->relay);
    settings_free(node->given);
    return has_started;
}
