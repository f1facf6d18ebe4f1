#include "proxy/proxy.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/settings/startup.h"
#include "common/timer.h"
#include "coord/follower.h"
#include "coord/registration.h"
#include "proxy/cluster/navigator.h"
#include "proxy/crew.h"
#include "proxy/lookout/lookout.h"
#include "proxy/measure/observatory.h"
#include "proxy/moves/warden.h"
#include "proxy/relay/listener.h"
#include "proxy/sentinel/roster.h"

static const int stop_signals[] = {SIGTERM, SIGINT};

/* A proxy only ever moves down this list. */
enum proxy_state {
    PROXY_STARTING,   /* no topology yet: clients wait in the kernel's queue */
    PROXY_UNPREPARED, /* still none: clients are told so */
    PROXY_SERVING,
    PROXY_DRAINING,  /* no new clients; each of the others is closed once it is idle */
    PROXY_FINISHING, /* no new requests either */
    PROXY_STOPPED,
};

struct proxy {
    const struct settings *settings;
    enum proxy_state state;
    uint64_t epoch; /* that the workers have applied */
    struct event_base *base;
    struct event *state_timer;
    struct event *signals[ARRAY_LENGTH(stop_signals)];
    struct listener *listener;
    struct crew *crew;
    struct seeds seeds;
    struct navigator *navigator;
    struct store *store; /* NULL with seeds, as are the next three */
    struct follower *follower;
    struct registration *registration;
    struct warden *warden;
    struct lookout *lookout;
};

static void enter(struct proxy *proxy, enum proxy_state state)
{
    if (state <= proxy->state)
        return;
    if (state >= PROXY_DRAINING && proxy->listener) {
        listener_free(proxy->listener);
        proxy->listener = NULL;
    }
    proxy->state = state;
    evtimer_del(proxy->state_timer);
    int64_t drain_ms = settings_number(proxy->settings, SETTING_DRAIN_TIMEOUT_MS);
    switch (state) {
    case PROXY_STARTING:
        break;
    case PROXY_UNPREPARED:
    case PROXY_SERVING:
        listener_start(proxy->listener);
        break;
    case PROXY_DRAINING:
        log_info("stopping: answering the requests that clients have sent");
        observatory_note_stop(crew_observatory(proxy->crew));
        crew_order(proxy->crew, worker_drain);
        timer_start(proxy->state_timer, drain_ms / 2);
        break;
    case PROXY_FINISHING:
        crew_order(proxy->crew, worker_finish);
        timer_start(proxy->state_timer, drain_ms - drain_ms / 2);
        break;
    case PROXY_STOPPED:
        if (!crew_has_ended(proxy->crew))
            log_warning("closing the clients that are left, without waiting for their replies");
        event_base_loopbreak(proxy->base);
        break;
    }
}

static void on_state_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct proxy *proxy = context;
    enter(proxy, proxy->state + 1);
}

static void on_signal(evutil_socket_t number, short events, void *context)
{
    (void)events;
    struct proxy *proxy = context;
    /* Someone at a terminal can insist. A supervisor that repeats SIGTERM still gets a drain. */
    bool insists = number == SIGINT && proxy->state >= PROXY_DRAINING;
    enter(proxy, insists ? PROXY_STOPPED : PROXY_DRAINING);
}

static void on_routes(void *context, struct topology *topology)
{
    struct proxy *proxy = context;
    struct board *board = board_new(topology);
    lookout_give_board(proxy->lookout, board);
    crew_give_topology(proxy->crew, board);
    board_release(board);
    enter(proxy, PROXY_SERVING);
}

static void on_topology(void *context, struct topology *topology)
{
    struct proxy *proxy = context;
    navigator_give_topology(proxy->navigator, topology);
    warden_give_topology(proxy->warden, topology);
}

static void on_crew_news(void *context)
{
    struct proxy *proxy = context;
    uint64_t epoch = crew_epoch(proxy->crew);
    if (epoch > proxy->epoch && proxy->store) {
        proxy->epoch = epoch;
        registration_set_epoch(proxy->registration, epoch);
        log_info("applied epoch %" PRIu64, epoch);
    }
    if (crew_was_behind(proxy->crew))
        warden_look(proxy->warden);
    struct address hint;
    if (beacon_douse(crew_beacon(proxy->crew), &hint))
        navigator_hurry(proxy->navigator, &hint);
    if (crew_has_ended(proxy->crew))
        enter(proxy, PROXY_STOPPED);
}

static const char *on_client(void *context, int socket)
{
    struct proxy *proxy = context;
    if (proxy->state < PROXY_SERVING && !proxy->store)
        return "-LOADING no node in cluster-seeds has given the proxy the cluster's map yet; see "
               "the proxy's log\r\n";
    if (proxy->state < PROXY_SERVING)
        return "-LOADING the proxy has no topology yet; start keyway-dashboard on the same store, "
               "or see the proxy's log\r\n";
    return crew_give_client(proxy->crew, socket) ? NULL : LISTENER_FULL;
}

static void follow_store(struct proxy *proxy, const struct address *announced)
{
    proxy->registration = registration_new(proxy->store, announced, crew_name(proxy->crew));
    proxy->follower = follower_new(proxy->store, on_topology, proxy);
    proxy->warden = warden_new(proxy->store, proxy->follower);
    roster_follow(crew_roster(proxy->crew), proxy->store, announced);
}

static bool start(struct proxy *proxy, struct error *error)
{
    struct address listening, announced;
    if (!startup_addresses(proxy->settings, SETTING_PROXY_PORT, &listening, &announced, error))
        return false;
    if (!seeds_read(&proxy->seeds, proxy->settings, error))
        return false;
    if (proxy->seeds.count == 0)
        proxy->store = store_open(proxy->base, proxy->settings, error);
    if (proxy->seeds.count == 0 && !proxy->store)
        return false;
    proxy->listener = listener_new(proxy->base, &listening, on_client, proxy, error);
    if (!proxy->listener)
        return false;
    proxy->crew = crew_start(proxy->base, proxy->settings, &announced, on_crew_news, proxy, error);
    if (!proxy->crew)
        return false;
    if (proxy->store)
        follow_store(proxy, &announced);
    proxy->lookout =
        lookout_new(proxy->base, proxy->settings, &announced, proxy->registration, error);
    if (!proxy->lookout)
        return false;
    proxy->navigator = navigator_new(proxy->base, proxy->settings, &proxy->seeds, proxy->lookout,
                                     on_routes, proxy, error);
    if (!proxy->navigator)
        return false;
    timer_start(proxy->state_timer, settings_number(proxy->settings, SETTING_SERVER_TIMEOUT_MS));
    log_info("keyway-proxy " KEYWAY_VERSION " listening on %s", listening.text);
    if (proxy->registration)
        registration_set_metrics_port(proxy->registration, &announced,
                                      settings_number(proxy->settings, SETTING_METRICS_PORT));
    return true;
}

/* The record goes after the workers: while it is there, others know that requests may be open. */
static void stop(struct proxy *proxy)
{
    if (proxy->listener)
        listener_free(proxy->listener);
    if (proxy->crew) {
        roster_stop(crew_roster(proxy->crew));
        crew_stop(proxy->crew);
        navigator_free(proxy->navigator);
        lookout_free(proxy->lookout);
        log_info("stopped");
    }
    if (proxy->follower) {
        warden_free(proxy->warden);
        follower_free(proxy->follower);
        registration_free(proxy->registration);
    }
    if (proxy->store)
        store_close(proxy->store);
    seeds_clear(&proxy->seeds);
}

bool proxy_run(const struct settings *settings, struct error *error)
{
    struct proxy proxy = {.settings = settings, .base = event_base_new()};
    if (!proxy.base)
        return error_set(error, "cannot create an event loop: %s", strerror(errno));
    proxy.state_timer = memory_require(evtimer_new(proxy.base, on_state_timer, &proxy));
    for (size_t index = 0; index < ARRAY_LENGTH(stop_signals); index++) {
        proxy.signals[index] =
            memory_require(evsignal_new(proxy.base, stop_signals[index], on_signal, &proxy));
        evsignal_add(proxy.signals[index], NULL);
    }

    bool started = start(&proxy, error);
    if (started)
        event_base_dispatch(proxy.base);
    stop(&proxy);

    for (size_t index = 0; index < ARRAY_LENGTH(stop_signals); index++)
        event_free(proxy.signals[index]);
    event_free(proxy.state_timer);
    event_base_free(proxy.base);
    return started;
}
