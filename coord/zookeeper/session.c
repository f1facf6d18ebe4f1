#include "coord/zookeeper/session.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"

enum {
    LOOKUP_PATIENCE_MS = 5000,
    /* For the other names, once one server's address is known. */
    SHORT_LOOKUP_PATIENCE_MS = 500,
    RETRY_MS = 1000,
    LIBRARY_LOG_INTERVAL_MS = 10000,
};

/* On any thread. The library complains of each failed attempt to connect, many times a second. */
static void on_library_log(const char *message)
{
    static _Atomic int64_t quiet_until_ms;
    int64_t now = clock_now_ms(), until = quiet_until_ms;
    if (now >= until &&
        atomic_compare_exchange_strong(&quiet_until_ms, &until, now + LIBRARY_LOG_INTERVAL_MS)) {
        const char *text = strstr(message, ": ");
        log_info("ZooKeeper's client library says: %s", text ? text + strlen(": ") : message);
    }
}

bool zookeeper_was_cut_off(int code)
{
    return code == ZCONNECTIONLOSS || code == ZOPERATIONTIMEOUT || code == ZSESSIONEXPIRED ||
           code == ZSESSIONMOVED || code == ZINVALIDSTATE || code == ZCLOSING ||
           code == ZMARSHALLINGERROR || code == ZTHROTTLEDOP;
}

void zookeeper_session_explain(const struct zookeeper_session *session, int code, const char *name,
                               struct error *error)
{
    const char *servers = session->servers, *root = session->location.root;
    if (zookeeper_was_cut_off(code))
        error_format(error,
                     "ZooKeeper at %s does not answer%s%s; check that it runs and has a quorum",
                     servers, *session->obstacle.text ? ": " : "", session->obstacle.text);
    else if (code == ZNOAUTH || code == ZAUTHFAILED || code == ZINVALIDACL)
        error_format(error,
                     "ZooKeeper at %s refuses access to %s/%s: %s; set zookeeper-auth (for keyway, "
                     "KEYWAY_ZOOKEEPER_AUTH) to the USER:PASSWORD that the nodes were made with",
                     servers, root, name,
                     *session->auth ? "the secret is wrong" : "it needs a secret");
    else if (code == ZNONODE)
        error_format(error,
                     "ZooKeeper at %s does not let us create %s/%s; check the ACLs of the nodes "
                     "above it, and zookeeper-auth",
                     servers, root, name);
    else
        error_format(error, "ZooKeeper at %s fails on %s/%s: %s", servers, root, name,
                     zerror(code));
}

static void complain(struct zookeeper_session *session)
{
    struct error error;
    zookeeper_session_explain(session, ZCONNECTIONLOSS, "", &error);
    if (!session->complained)
        log_warning("%s; will keep trying", error.text);
    session->complained = true;
}

static void release_lookups(struct zookeeper_session *session)
{
    for (size_t i = 0; i < session->location.host_count && session->lookups[i]; i++) {
        lookup_release(session->lookups[i]);
        session->lookups[i] = NULL;
    }
}

/* The addresses found, as the library takes them. The caller frees the list. */
static char *list_endpoints(struct zookeeper_session *session)
{
    char *list = memory_copy_text("");
    session->obstacle.text[0] = '\0';
    for (size_t i = 0; i < session->location.host_count; i++) {
        const struct lookup *lookup = session->lookups[i];
        if (lookup_count(lookup) == 0)
            error_format(&session->obstacle, "cannot resolve %s (%s)",
                         session->location.hosts[i].host, lookup_failure(lookup));
        for (size_t j = 0; j < lookup_count(lookup); j++) {
            struct address address;
            if (!address_from_socket(&address, &lookup_endpoint(lookup, j)->any))
                continue;
            char *longer =
                memory_format("%s%s%s:%u", list, *list ? "," : "", address.host, address.port);
            free(list);
            list = longer;
        }
    }
    return list;
}

static void open_handle(struct zookeeper_session *session, const char *endpoints)
{
    /* The library's threads inherit the mask, and must leave signals to ours. */
    sigset_t all, usual;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &usual);
    session->handle =
        zookeeper_init2(endpoints, zookeeper_inbox_take_event, (int)session->asked_timeout_ms, NULL,
                        session->inbox, ZOO_NO_LOG_CLIENTENV, on_library_log);
    if (!session->handle)
        error_format(&session->obstacle, "cannot start its client: %s", strerror(errno));
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    /* The library sends it first on every connection. */
    if (session->handle && *session->auth)
        zoo_add_auth(session->handle, "digest", session->auth, (int)strlen(session->auth), NULL,
                     NULL);
}

static void on_lookup(void *context)
{
    struct zookeeper_session *session = context;
    bool pending = false, found = false;
    for (size_t i = 0; i < session->location.host_count; i++) {
        pending |= lookup_is_pending(session->lookups[i]);
        found |= lookup_count(session->lookups[i]) > 0;
    }
    int64_t left_ms = session->lookups_began_ms - clock_now_ms() +
                      (found ? SHORT_LOOKUP_PATIENCE_MS : LOOKUP_PATIENCE_MS);
    if (pending && left_ms > 0) {
        timer_start(session->timer, left_ms);
        return;
    }
    char *endpoints = list_endpoints(session);
    release_lookups(session);
    if (*endpoints)
        open_handle(session, endpoints);
    free(endpoints);
    if (!session->handle)
        complain(session);
    timer_start(session->timer, session->handle ? session->timeout_ms : RETRY_MS);
}

static void begin(struct zookeeper_session *session)
{
    session->number++;
    session->lookups_began_ms = clock_now_ms();
    for (size_t i = 0; i < session->location.host_count; i++)
        session->lookups[i] = lookup_start(session->resolver, &session->location.hosts[i],
                                           LOOKUP_PATIENCE_MS, on_lookup, session);
    on_lookup(session);
}

static void note_absence(struct zookeeper_session *session)
{
    if (session->connected)
        session->away_since_ms = clock_now_ms();
    session->connected = false;
}

static void end(struct zookeeper_session *session, int64_t pause_ms)
{
    note_absence(session);
    zookeeper_close(session->handle);
    session->handle = NULL;
    zookeeper_inbox_write_off(session->inbox);
    timer_start(session->timer, pause_ms);
    session->events->ended(session->context);
}

/* The library would try for ever to resume the session, which a ZooKeeper that has lost its data
 * or has moved to other addresses never allows. */
static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct zookeeper_session *session = context;
    if (session->handle) {
        complain(session);
        end(session, 0);
    } else if (session->lookups[0]) {
        on_lookup(session);
    } else {
        begin(session);
    }
}

static void on_state(struct zookeeper_session *session, int state)
{
    if (state == ZOO_CONNECTED_STATE) {
        event_del(session->timer);
        session->connected = true;
        session->complained = false;
        session->timeout_ms = zoo_recv_timeout(session->handle);
        log_info("connected to ZooKeeper at %s, with a session timeout of %d ms", session->servers,
                 (int)session->timeout_ms);
        if (*session->obstacle.text)
            log_warning("doing without one of ZooKeeper's servers: %s", session->obstacle.text);
        session->events->connected(session->context);
    } else if (state == ZOO_EXPIRED_SESSION_STATE) {
        log_warning("the session with ZooKeeper has expired; beginning another");
        end(session, 0);
    } else if (state == ZOO_AUTH_FAILED_STATE) {
        error_format(&session->obstacle, "it refuses digest authentication");
        complain(session);
        end(session, RETRY_MS);
    } else if (session->connected) {
        log_warning("lost the connection to ZooKeeper at %s", session->servers);
        note_absence(session);
        timer_start(session->timer, session->timeout_ms);
    }
}

static void on_event(void *context, const struct zookeeper_letter *event)
{
    struct zookeeper_session *session = context;
    size_t length = strlen(session->location.root);
    if (event->type == ZOO_SESSION_EVENT)
        on_state(session, event->code);
    else if (strlen(event->data) > length)
        session->events->changed(session->context, event->data + length + 1);
}

static bool read_settings(struct zookeeper_session *session, const struct settings *settings,
                          struct error *error)
{
    const char *servers = settings_text(settings, SETTING_ZOOKEEPER);
    session->servers = memory_require(strndup(servers, strcspn(servers, "/")));
    session->auth = memory_copy_text(settings_text(settings, SETTING_ZOOKEEPER_AUTH));
    session->asked_timeout_ms = settings_number(settings, SETTING_ZOOKEEPER_SESSION_TIMEOUT_MS);
    session->timeout_ms = session->asked_timeout_ms;
    /* ZooKeeper shows the user's name in ACLs, so a secret without one would be shown. */
    const char *colon = strchr(session->auth, ':');
    if (*session->auth && (!colon || colon == session->auth || !colon[1]))
        return error_set(error, "zookeeper-auth must be USER:PASSWORD");
    return zookeeper_location_parse(&session->location, servers,
                                    settings_text(settings, SETTING_CLUSTER_NAME), error);
}

struct zookeeper_session *zookeeper_session_new(struct event_base *base,
                                                const struct settings *settings,
                                                const struct zookeeper_session_events *events,
                                                void *context, struct error *error)
{
    struct zookeeper_session *session = memory_new(1, sizeof(*session));
    session->events = events;
    session->context = context;
    session->away_since_ms = clock_now_ms();
    session->timer = memory_require(evtimer_new(base, on_timer, session));
    if (read_settings(session, settings, error))
        session->resolver = resolver_new(base, "/etc/hosts", "/etc/resolv.conf",
                                         settings_text(settings, SETTING_DNS_SERVER), error);
    if (session->resolver)
        session->inbox = zookeeper_inbox_new(base, on_event, session, error);
    if (!session->inbox) {
        zookeeper_session_free(session);
        return NULL;
    }
    zoo_set_debug_level(ZOO_LOG_LEVEL_ERROR);
    begin(session);
    return session;
}

void zookeeper_session_free(struct zookeeper_session *session)
{
    if (session->handle)
        zookeeper_close(session->handle);
    if (session->inbox)
        zookeeper_inbox_free(session->inbox);
    event_free(session->timer);
    release_lookups(session);
    if (session->resolver)
        resolver_free(session->resolver);
    free(session->servers);
    free(session->auth);
    free(session);
}
