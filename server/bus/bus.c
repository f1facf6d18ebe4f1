#include "server/bus/bus.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/net/socket.h"
#include "common/timer.h"
#include "proxy/relay/listener.h"
#include "server/bus/table_file.h"
#include "server/bus/terms.h"
#include "server/bus/wiring.h"
#include "server/keys/keys.h"
#include "server/port/port.h"
#include "server/steward.h"

#define LINK_LIMIT (3 * (size_t)GOSSIP_PEER_LIMIT)
#define MAPPED_PREFIX "::ffff:"

struct bus {
    struct node *node;
    struct table_file file;
    struct listener *listener;
    struct event *ticker;
    struct wiring wiring;
    bool is_on;
    bool is_settling;
};

static struct gossip_time read_clocks(void)
{
    /* The gossip's times are never 0, even just after the machine has started. */
    return (struct gossip_time){clock_now_ms() + 1, clock_read_us(CLOCK_REALTIME) / 1000};
}

static void step(struct bus *bus, struct gossip_event event)
{
    event.time = read_clocks();
    gossip_step(bus->node->gossip, &event);
}

struct gossip *bus_gossip(struct bus *bus)
{
    gossip_set_time(bus->node->gossip, read_clocks());
    return bus->node->gossip;
}

static void carry_out(struct bus *bus, const struct gossip_action *action)
{
    struct node *node = bus->node;
    struct error error;
    switch (action->kind) {
    case ACTION_SAVE:
    case ACTION_WRITE:
        if (!table_file_save(&bus->file, node->gossip, action->kind == ACTION_SAVE, &error))
            node_die(&error);
        break;
    case ACTION_REVIEW:
        steward_follow_view(node->steward);
        break;
    case ACTION_CONNECT:
        wiring_connect(&bus->wiring, action->link, &action->address,
                       settings_number(node->settings, SETTING_CLUSTER_NODE_TIMEOUT));
        break;
    case ACTION_SEND:
        wiring_send(action->link, action->bytes);
        break;
    case ACTION_CLOSE:
        wiring_close(action->link);
        break;
    case ACTION_DELIVER:
        port_deliver(node->port, action->channel, action->bytes, action->is_sharded);
        break;
    case ACTION_PURGE:
        keys_purge(node->keys, action->slots);
        break;
    case ACTION_NOTE:
        if (bus->is_on)
            log_write(action->is_warning ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%.*s",
                      (int)action->bytes.length, action->bytes.data);
        break;
    }
}

void bus_settle(struct bus *bus)
{
    /* An action can lead to a command. Replies leave only at the end of the turn, by when the
     * outer call has dealt with that too. */
    if (bus->is_settling)
        return;
    bus->is_settling = true;
    for (struct gossip_action action; gossip_next_action(bus->node->gossip, &action);)
        carry_out(bus, &action);
    bus->is_settling = false;
}

static void on_wire_event(struct wiring *wiring, struct gossip_event event)
{
    step(CONTAINER_OF(wiring, struct bus, wiring), event);
}

static void on_wire_settle(struct wiring *wiring)
{
    bus_settle(CONTAINER_OF(wiring, struct bus, wiring));
}

static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    step(context, (struct gossip_event){.kind = EVENT_TICK});
    bus_settle(context);
}

/* A socket that listens on :: shows IPv4 addresses in IPv6's form. */
static const char *plain_ip(const struct address *address)
{
    bool is_mapped = slice_begins_with(slice_of(address->host), slice_of(MAPPED_PREFIX)) &&
                     strchr(address->host, '.');
    return address->host + (is_mapped ? strlen(MAPPED_PREFIX) : 0);
}

static const char *on_accepted(void *context, int socket)
{
    struct bus *bus = context;
    struct address remote = socket_peer(socket), local = socket_local(socket);
    if (!bus->is_on || bus->wiring.count >= LINK_LIMIT || !remote.port || !local.port)
        return "";
    wiring_adopt(&bus->wiring, gossip_accept(bus_gossip(bus), plain_ip(&remote), plain_ip(&local)),
                 socket);
    return NULL;
}

static bool listen_for_nodes(struct bus *bus, struct error *error)
{
    const struct settings *settings = bus->node->settings;
    struct address address;
    if (!address_from_parts(&address, settings_text(settings, SETTING_BIND),
                            terms_bus_port(settings), error))
        return false;
    bus->listener = listener_new(bus->node->relay->loop.base, &address, on_accepted, bus, error);
    if (!bus->listener)
        return error_set(error, "the cluster bus: %s", error->text);
    listener_start(bus->listener);
    return true;
}

struct bus *bus_new(struct node *node, struct error *error)
{
    struct gossip_settings terms;
    if (!terms_read(node->settings, &terms, error))
        return NULL;
    terms.is_passive = true;
    uint64_t seed[4];
    arc4random_buf(seed, sizeof(seed));
    node->gossip = gossip_new(&terms, seed, read_clocks());
    node->view = gossip_view(node->gossip);

    struct bus *bus = memory_new(1, sizeof(*bus));
    *bus = (struct bus){
        .node = node,
        .ticker = memory_require(event_new(node->relay->loop.base, -1, EV_PERSIST, on_tick, bus)),
        .wiring = {.relay = node->relay, .step = on_wire_event, .settle = on_wire_settle},
    };
    if (table_file_open(&bus->file, node_table_path(node, ""), node->gossip, error) &&
        listen_for_nodes(bus, error) && table_file_save(&bus->file, node->gossip, true, error))
        return bus;
    bus_free(bus);
    return NULL;
}

void bus_free(struct bus *bus)
{
    if (bus->listener)
        listener_free(bus->listener);
    event_free(bus->ticker);
    gossip_free(bus->node->gossip);
    table_file_close(&bus->file);
    free(bus);
}

void bus_configure(struct bus *bus)
{
    const struct node *node = bus->node;
    struct gossip_settings terms;
    struct error error;
    if (!terms_read(node->settings, &terms, &error))
        node_die(&error);
    terms.is_passive = node->mode != NODE_NATIVE || node->is_stopping;
    gossip_configure(bus_gossip(bus), &terms);
    bus->wiring.send_limit = terms_send_limit(node->settings);

    bool was_on = bus->is_on;
    bus->is_on = node->mode != NODE_PROXIED && !node->is_stopping;
    if (!bus->is_on) {
        event_del(bus->ticker);
        gossip_disconnect(node->gossip);
    } else if (!was_on) {
        timer_start(bus->ticker, GOSSIP_TICK_MS);
        step(bus, (struct gossip_event){.kind = EVENT_TICK});
    }
    bus_settle(bus);
}

void bus_report_server(struct bus *bus, const struct server_report *report)
{
    step(bus, (struct gossip_event){.kind = EVENT_SERVER, .server = *report});
    bus_settle(bus);
}

void bus_publish(struct bus *bus, struct slice channel, struct slice message, bool is_sharded)
{
    gossip_publish(bus->node->gossip, channel, message, is_sharded);
    bus_settle(bus);
}

uint64_t bus_overflow_count(const struct bus *bus)
{
    return bus->wiring.overflow_count;
}
