#include "server/port/port.h"

#include "common/timer.h"
#include "proxy/relay/listener.h"
#include "server/port/admission.h"
#include "server/port/barrier.h"
#include "server/port/blockage.h"
#include "server/port/castaways.h"
#include "server/port/channels.h"
#include "server/port/extensions.h"
#include "server/port/forward.h"
#include "server/port/intake.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"
#include "server/port/ration.h"
#include "server/port/splice.h"
#include "server/port/stall.h"
#include "server/port/tap.h"
#include "server/port/vetting.h"
#include "server/supervisor/supervisor.h"

enum {
    TICK_MS = 50
};

static struct port *port_of(void *context)
{
    return ((struct node *)context)->port;
}

static bool on_call(void *context, struct client *client, const struct call *call)
{
    return intake_call(port_of(context), client, call);
}

static void on_client_opened(void *context, struct client *client)
{
    caller_open(port_of(context), client);
}

static void on_client_closed(void *context, struct client *client)
{
    (void)context;
    caller_close(caller_of(client));
}

static void on_client_freed(void *context, struct client *client)
{
    (void)context;
    caller_free(caller_of(client));
}

/* The relay tells of the keys' shared connections too, and while the port is being made or freed.
 */
static bool is_running(const struct port *port)
{
    return port && !port->is_stopped;
}

static void on_server_connected(void *context, const struct address *address)
{
    (void)address;
    struct port *port = port_of(context);
    if (!is_running(port))
        return;
    tap_note_return(port);
    extensions_note_change(port);
    castaways_review(port);
    stall_review(port);
}

static void on_server_lost(void *context)
{
    if (is_running(port_of(context)))
        lanes_recall(port_of(context));
}

static bool on_recall(void *context, struct backend *backend, struct request *request,
                      struct rope *commands)
{
    struct port *port = port_of(context);
    if (!is_running(port) || request->client == port->node->relay->nobody || request->is_bound)
        return false;
    castaways_add(port, request, backend, commands);
    return true;
}

void port_fill_options(struct node *node, struct relay_options *options)
{
    const struct settings *settings = node->settings;
    *options = (struct relay_options){
        .request_limits = {.argument = settings_number(settings, SETTING_MAX_ARGUMENT_SIZE),
                           .request = settings_number(settings, SETTING_MAX_REQUEST_SIZE),
                           .inline_request = settings_number(settings, SETTING_MAX_INLINE_SIZE)},
        .max_unread_replies = settings_number(settings, SETTING_MAX_UNREAD_REPLIES),
        .max_server_queue = settings_number(settings, SETTING_MAX_SERVER_QUEUE),
        .server_timeout_ms = lanes_patience_ms(settings),
        .max_batch_delay_us = settings_number(settings, SETTING_MAX_BATCH_DELAY_US),
        .use_io_uring = settings_number(settings, SETTING_IO_URING),
        .takes_any_role = true,
        .dns_server = settings_text(settings, SETTING_DNS_SERVER),
        .name = "keyway-node",
        .session_size = sizeof(struct caller),
        .dispatch = on_call,
        .client_opened = on_client_opened,
        .client_closed = on_client_closed,
        .client_freed = on_client_freed,
        .server_connected = on_server_connected,
        .server_lost = on_server_lost,
        .recall = on_recall,
        .context = node,
    };
}

static const char *on_accepted(void *context, int socket)
{
    struct port *port = context;
    if (port->client_count >= (size_t)port_setting(port, SETTING_MAX_CLIENTS))
        return "-ERR max number of clients + cluster connections reached\r\n";
    client_accept(port->node->relay, socket);
    return NULL;
}

/* A server that has come back is connected to at once, however long it was away. */
static void follow_server(struct port *port)
{
    const struct node *node = port->node;
    const struct server_view *server = supervisor_view(node->supervisor);
    uint64_t run = server->state == SERVER_UP ? server->run : port->server_run;
    if (run != port->server_run || (node->is_server_ready && !port->was_ready))
        lanes_reconnect(port, false);
    port->server_run = run;
    port->was_ready = node->is_server_ready;
}

static void review_waits(struct port *port)
{
    follow_server(port);
    tap_review(port);
    castaways_review(port);
    blockage_review(port);
    stall_review(port);
}

static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct port *port = context;
    if (port->paused_until_ms && clock_now_ms() >= port->paused_until_ms)
        port->paused_until_ms = 0;
    own_line_sweep(port);
    vetting_tick(port->vetting);
    barrier_review(port);
    review_waits(port);
}

struct port *port_new(struct node *node, const struct address *address, struct error *error)
{
    struct port *port = memory_new(1, sizeof(*port));
    struct event_base *base = node->relay->loop.base;
    port->listener = listener_new(base, address, on_accepted, port, error);
    if (!port->listener) {
        free(port);
        return NULL;
    }
    port->node = node;
    port->number = address->port;
    port->mode = node->mode;
    port->rules = rules_new();
    port->channels = channels_new();
    port->extensions = extensions_new();
    port->vetting = vetting_new(node);
    TAILQ_INIT(&port->castaways);
    forward_init(port);
    ration_init(port);
    lanes_open(port);
    tap_review(port);
    port->tick = memory_require(event_new(base, -1, EV_PERSIST, on_tick, port));
    timer_start(port->tick, TICK_MS);
    listener_start(port->listener);
    return port;
}

void port_stop(struct port *port)
{
    if (port->is_stopped)
        return;
    listener_free(port->listener);
    port->is_stopped = true;
    event_free(port->tick);
    relay_finish(port->node->relay);
    lanes_stop(port);
    own_line_abandon_all(port);
    splice_close_all(port);
    tap_review(port);
    castaways_review(port);
    barrier_review(port);
    stall_review(port);
}

void port_free(struct port *port)
{
    port_stop(port);
    lanes_close(port);
    forward_clear(port);
    ration_clear(port);
    extensions_free(port->extensions);
    vetting_free(port->vetting);
    channels_free(port->channels);
    free(port->held_slots);
    free(port->rules);
    free(port);
}

/* Such a client might otherwise pop an item, or go on hearing messages. */
static void fence(struct port *port)
{
    struct client *client;
    LIST_FOREACH (client, &port->node->relay->clients, link) {
        struct caller *caller = caller_of(client);
        if (caller->has_used_data && !admission_is_open(caller)) {
            client_close(client);
            own_line_close(caller);
        }
    }
}

static void note_pause(struct port *port)
{
    bool is_paused = port->node->view->pauses_writes;
    if (is_paused && !port->was_paused)
        port_mark(port);
    port->was_paused = is_paused;
}

void port_review(struct port *port)
{
    if (!is_running(port))
        return;
    if (port->mode != port->node->mode)
        fence(port);
    port->mode = port->node->mode;
    note_pause(port);
    lanes_renew_terms(port);
    channels_drop_lost_shards(port);
    review_waits(port);
}

void port_abandon_server(struct port *port)
{
    if (!is_running(port))
        return;
    lanes_reconnect(port, true);
    own_line_abandon_all(port);
    splice_cut_servers(port);
    tap_close(port);
}

void port_hold_slots(struct port *port, const struct slot_bitmap *slots)
{
    free(port->held_slots);
    port->held_slots = NULL;
    if (slots) {
        port->held_slots = memory_new(1, sizeof(*slots));
        *port->held_slots = *slots;
        port_mark(port);
    }
    port_review(port);
}

uint64_t port_mark(struct port *port)
{
    for (size_t index = 0; index < PROTOCOL_COUNT; index++)
        backend_mark(port->lanes[index]);
    struct caller *caller;
    LIST_FOREACH (caller, &port->with_lines, line_link)
        if (caller->line && backend_is_connected(caller->line))
            backend_mark(caller->line);
    return ++port->marks;
}

bool port_has_passed(struct port *port, uint64_t mark)
{
    (void)mark;
    for (size_t index = 0; index < PROTOCOL_COUNT; index++)
        if (backend_has_marked_requests(port->lanes[index]))
            return false;
    const struct caller *caller;
    LIST_FOREACH (caller, &port->with_lines, line_link)
        if (caller->line && backend_has_marked_requests(caller->line) &&
            !blockage_is_parked(caller))
            return false;
    return true;
}

bool port_is_drained(struct port *port)
{
    note_pause(port);
    if (!port->was_paused && !port->held_slots)
        port_mark(port);
    return port_has_passed(port, port->marks) && !keys_is_migrating(port->node->keys);
}

void port_deliver(struct port *port, struct slice channel, struct slice message, bool is_sharded)
{
    channels_deliver(port, channel, NULL, message, is_sharded, false);
}
