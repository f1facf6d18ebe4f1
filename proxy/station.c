#include "proxy/station.h"

#include "proxy/blocking/wait.h"
#include "proxy/catalogue/busy_commands.h"
#include "proxy/catalogue/gate.h"
#include "proxy/catalogue/spreader.h"
#include "proxy/cluster/replay.h"
#include "proxy/mailbox.h"
#include "proxy/measure/metering.h"
#include "proxy/moves/detour.h"
#include "proxy/moves/fence.h"
#include "proxy/pubsub/herald.h"
#include "proxy/pubsub/hub.h"
#include "proxy/pubsub/invalidation.h"
#include "proxy/pubsub/topics.h"
#include "proxy/routing/discovery.h"
#include "proxy/routing/dispatch.h"
#include "proxy/session/monitor.h"
#include "proxy/session/session.h"
#include "proxy/spanning/claim.h"

static bool on_call(void *context, struct client *client, const struct call *call)
{
    return dispatch_call(context, client, call);
}

static void on_client_opened(void *context, struct client *client)
{
    session_open(context, client);
}

static void on_client_closed(void *context, struct client *client)
{
    struct station *station = context;
    station->client_count--;
    if (client->was_http && station->counts.connections > 0)
        station->counts.connections--;
    session_reset(station, client);
}

static void on_client_freed(void *context, struct client *client)
{
    session_close(context, client);
}

static void on_server_connected(void *context, const struct address *address)
{
    hub_note_return(((struct station *)context)->hub, address);
}

static void on_server_lost(void *context)
{
    struct station *station = context;
    hold_note_loss(&station->hold);
    if (station->router.is_native)
        beacon_light(&station->commons->beacon, NULL);
}

static bool on_recall(void *context, struct backend *backend, struct request *request,
                      struct rope *commands)
{
    return replay_recall(((struct station *)context)->replay, backend, request, commands) ||
           detour_recall(context, backend, request, commands);
}

static bool on_sifted(void *context, struct backend *backend, struct request *request,
                      const struct sieve *sieve, struct rope *commands)
{
    return replay_sift(((struct station *)context)->replay, backend, request, sieve, commands);
}

static void on_letters_lost(struct station *station)
{
    monitor_note_loss(station);
    invalidation_note_loss(station);
}

static struct relay *make_relay(struct station *station, struct error *error)
{
    const struct settings *settings = station->commons->settings;
    struct relay_options options = {
        .request_limits = {.argument = settings_number(settings, SETTING_MAX_ARGUMENT_SIZE),
                           .request = settings_number(settings, SETTING_MAX_REQUEST_SIZE),
                           .inline_request = settings_number(settings, SETTING_MAX_INLINE_SIZE)},
        .max_unread_replies = settings_number(settings, SETTING_MAX_UNREAD_REPLIES),
        .max_server_queue = settings_number(settings, SETTING_MAX_SERVER_QUEUE),
        .server_timeout_ms = settings_number(settings, SETTING_SERVER_TIMEOUT_MS),
        .max_batch_delay_us = settings_number(settings, SETTING_MAX_BATCH_DELAY_US),
        .use_io_uring = settings_number(settings, SETTING_IO_URING),
        .dns_server = settings_text(settings, SETTING_DNS_SERVER),
        .name = station->commons->name,
        .session_size = sizeof(struct session),
        .dispatch = on_call,
        .client_opened = on_client_opened,
        .client_closed = on_client_closed,
        .client_freed = on_client_freed,
        .measured = metering_end,
        .fence = &marker_fence,
        .gate = &catalogue_gate,
        .server_connected = on_server_connected,
        .server_lost = on_server_lost,
        .herald = herald_encode,
        .recall = on_recall,
        .sift = on_sifted,
        .context = station,
    };
    return relay_new(&options, error);
}

struct station *station_new(struct commons *commons, size_t index, struct error *error)
{
    struct station *station = memory_new(1, sizeof(*station));
    station->commons = commons;
    station->index = index;
    station->relay = make_relay(station, error);
    if (station->relay)
        station->mailbox = mailbox_new(station->relay->loop.base, station, on_letters_lost, error);
    if (!station->mailbox) {
        if (station->relay)
            relay_free(station->relay);
        free(station);
        return NULL;
    }
    commons->mailboxes[index] = station->mailbox;
    station->counts.split = memory_new(command_count() + 1, sizeof(*station->counts.split));
    station->spreader = spreader_new(station);
    station->replay = replay_new(station);
    router_init(&station->router, station->relay);
    hold_init(&station->hold, &station->router);
    readers_init(&station->readers, &station->router);
    station->hub = hub_new(station);
    station->topics = memory_new(1, sizeof(*station->topics));
    station->tracker = tracker_new();
    return station;
}

void station_apply(struct station *station, struct topology *topology)
{
    uint64_t routing = station->relay->routing, failovers = station->router.failovers;
    if (station->router.topology)
        wait_follow_writes(station, topology);
    bool keeps_caches =
        station->router.topology && tracker_outlasts(station->router.topology, topology);
    router_apply(&station->router, topology);
    if (station->router.failovers != failovers && station->router.is_native)
        hold_note_failover(&station->hold);
    replay_wake(station->replay);
    hold_apply(&station->hold);
    hub_apply(station->hub);
    if ((station->relay->routing != routing && !keeps_caches) ||
        station->router.failovers != failovers)
        tracker_invalidate_all(station);
}

bool station_settle(struct station *station)
{
    return (!station->hold.is_on || replay_is_idle(station->replay)) &&
           hold_settle(&station->hold) && hub_is_settled(station->hub);
}

void station_stop(struct station *station)
{
    relay_finish(station->relay);
    hub_stop(station->hub);
    hold_stop(&station->hold);
    readers_stop(&station->readers);
    router_stop(&station->router);
    replay_stop(station->replay);
    busy_commands_stop(station);
    claim_stop_waiting(station);
}

void station_free(struct station *station)
{
    relay_close_clients(station->relay);
    spreader_free(station->spreader);
    replay_free(station->replay);
    tracker_free(station->tracker);
    free(station->topics);
    hub_free(station->hub);
    discovery_forget_all(station);
    readers_clear(&station->readers);
    hold_clear(&station->hold);
    router_clear(&station->router);
    mailbox_free(station->mailbox);
    relay_free(station->relay);
    free(station->counts.split);
    free(station);
}
