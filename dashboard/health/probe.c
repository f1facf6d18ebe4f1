#include "dashboard/health/probe.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/redis/inquiry.h"
#include "common/redis/prompt.h"
#include "common/timer.h"
#include "dashboard/nodes/node_status.h"
#include "dashboard/servers/server_marker.h"

enum {
    CALM_INTERVAL_MS = 500,
    ALERT_INTERVAL_MS = 100,
    REFUSED_INTERVAL_MS = 1000,
    ACK_PERIOD_MS = 1000, /* at which a replica acknowledges by itself */
    NODE_PERIOD_MS = 90,  /* between two looks for a mark, however hurried the checks are */
    FIRST_RECONNECT_MS = 2,
    LAST_RECONNECT_MS = 500,
    REPLY_LIMIT = 1 << 20,
};

enum probe_state {
    PROBE_DISCONNECTED,
    PROBE_DIALING,
    PROBE_IDLE,
    PROBE_AWAITING_INFO,
    PROBE_AWAITING_MARKER,
    PROBE_AWAITING_NODE,
    PROBE_AWAITING_CHANGE,
};

struct probe {
    struct dialer *dialer;
    struct address address;
    char cluster_id[sizeof(((struct topology *)NULL)->cluster_id)];
    enum probe_state state;
    struct event *timer; /* ends the state */
    struct dial *dial;
    int64_t timeout_ms, reconnect_ms;
    bool is_stock, seeks_node;
    int64_t next_node_ms;

    /* Checks go on while the authority dials, so they never depend on the store. */
    struct authority *authority; /* NULL unless this dashboard leads */
    struct authority_dial *claim;
    int64_t next_claim_ms;

    struct inquiry *connection;
    int64_t connected_ms;
    bool authorised; /* the connection is the authority's */
    bool lacks_acl;  /* asked once a connection, as each refusal counts in the server's errors */

    struct prompt prompt;
    int64_t prompt_until_ms;

    int64_t asking_ms;
    struct server_info info; /* of the check under way, as is the next */
    struct marker marker;
    const char *change;        /* the name of the command under way */
    const char *const *sequel; /* the commands that follow it, up to a NULL; or NULL */
    bool is_hurried;
    struct server_view view;
    probe_callback *callback;
    void *context;
};

static void enter(struct probe *probe, enum probe_state state, int64_t for_ms)
{
    probe->state = state;
    timer_start(probe->timer, for_ms);
}

static void disconnect(struct probe *probe)
{
    if (probe->dial)
        dial_cancel(probe->dial);
    if (probe->claim)
        authority_cancel(probe->claim);
    inquiry_free(probe->connection);
    probe->dial = NULL;
    probe->claim = NULL;
    probe->sequel = NULL;
    probe->connection = NULL;
    probe->authorised = probe->lacks_acl = false;
    probe->next_claim_ms = probe->next_node_ms = 0;
    probe->view.denial.text[0] = probe->view.refusal.text[0] = '\0';
}

/* `view.failure` has been set. */
static void fail(struct probe *probe)
{
    disconnect(probe);
    probe->view.checked = true;
    probe->view.answering = false;
    enter(probe, PROBE_DISCONNECTED, probe->reconnect_ms);
    probe->reconnect_ms *= 2;
    if (probe->reconnect_ms > LAST_RECONNECT_MS)
        probe->reconnect_ms = LAST_RECONNECT_MS;
    probe->callback(probe->context);
}

/* Logs a setback once, however often it recurs. */
static void record(const struct probe *probe, struct error *last, const struct error *setback)
{
    if (strcmp(last->text, setback->text) != 0)
        log_warning("cannot change server %s: %s", probe->address.text, setback->text);
    *last = *setback;
}

static void expect_answer(struct probe *probe)
{
    if (!probe->view.silent_since_ms)
        probe->view.silent_since_ms = clock_now_ms();
}

static void ask_for_info(struct probe *probe)
{
    expect_answer(probe);
    probe->is_hurried = false;
    inquiry_ask(probe->connection, probe->is_stock ? PROBE_STOCK_INFO : "INFO");
    probe->asking_ms = clock_now_ms();
    enter(probe, PROBE_AWAITING_INFO, probe->timeout_ms);
}

static inquiry_callback on_reply;

static void connect_on(struct probe *probe, int socket, bool authorised)
{
    disconnect(probe);
    probe->connection = inquiry_adopt(event_get_base(probe->timer), socket, on_reply, probe);
    inquiry_accept_errors(probe->connection);
    inquiry_set_limit(probe->connection, REPLY_LIMIT);
    probe->connected_ms = clock_now_ms();
    probe->authorised = authorised;
    ask_for_info(probe);
}

static void on_claimed(void *context, int socket, const char *failure)
{
    struct probe *probe = context;
    probe->claim = NULL;
    if (socket >= 0) {
        connect_on(probe, socket, true);
        return;
    }
    struct error denial;
    error_format(&denial, "earlier leaders cannot be shut out of it (%s)", failure);
    record(probe, &probe->view.denial, &denial);
    probe->next_claim_ms = clock_now_ms() + REFUSED_INTERVAL_MS;
}

/* Only once the server is known not to be another cluster's, whose leader this would cut off. */
static void claim(struct probe *probe)
{
    if (probe->authority && probe->view.answering && !probe->authorised && !probe->claim &&
        clock_now_ms() >= probe->next_claim_ms)
        probe->claim = authority_dial(probe->authority, &probe->address, on_claimed, probe);
}

/* Call before the view takes the new INFO. Returns whether the link is still new. */
static bool prompt_new_link(struct probe *probe)
{
    const struct server_view *before = &probe->view;
    if (!probe->info.link_up)
        return false;
    if (before->checked && !(before->answering && before->info.link_up))
        probe->prompt_until_ms = probe->asking_ms + ACK_PERIOD_MS;
    if (probe->asking_ms >= probe->prompt_until_ms)
        return false;
    prompt_send(&probe->prompt, probe->dialer, &probe->address);
    return true;
}

static void finish_check(struct probe *probe, struct marker marker)
{
    struct server_view *view = &probe->view;
    bool has_new_link = prompt_new_link(probe);
    if (!view->answering || strcmp(view->info.run_id, probe->info.run_id) != 0)
        view->connected_ms = probe->connected_ms;
    view->checked = view->answering = true;
    view->info = probe->info;
    view->takes_marker = !probe->lacks_acl;
    view->marker = marker;
    view->asked_ms = probe->asking_ms;
    probe->reconnect_ms = FIRST_RECONNECT_MS;
    claim(probe);
    enter(probe, PROBE_IDLE, ALERT_INTERVAL_MS);
    if (probe->callback(probe->context) && probe->state == PROBE_IDLE) {
        view->refusal.text[0] = '\0';
        if (!has_new_link)
            enter(probe, PROBE_IDLE,
                  MIN(CALM_INTERVAL_MS, MAX(probe->timeout_ms / 4, ALERT_INTERVAL_MS)));
    }
    if (probe->is_hurried)
        probe_hurry(probe);
}

static bool take_info(struct probe *probe, const redisReply *reply, struct error *failure)
{
    if (reply->type == REDIS_REPLY_ERROR)
        return error_set(failure, "it answers INFO with: %.300s", reply->str);
    if (!server_info_parse(&probe->info, inquiry_text(reply), failure))
        return false;
    if (probe->lacks_acl) {
        finish_check(probe, (struct marker){0});
    } else {
        expect_answer(probe);
        inquiry_ask(probe->connection, "ACL GETUSER " MARKER_USER);
        enter(probe, PROBE_AWAITING_MARKER, probe->timeout_ms);
    }
    return true;
}

static bool take_marker(struct probe *probe, const redisReply *reply, struct error *failure)
{
    struct marker marker;
    enum server_marking marking = server_marker_parse(&marker, reply, failure);
    if (marking == MARKING_IN_DOUBT)
        return false;
    if (marker.cluster_id[0] && strcmp(marker.cluster_id, probe->cluster_id) != 0)
        return error_set(failure,
                         "it belongs to another Keyway cluster, %s. Check the address; if that "
                         "cluster no longer uses it, run ACL DELUSER " MARKER_USER " on it",
                         marker.cluster_id);
    probe->lacks_acl = marking == MARKING_UNAVAILABLE;
    if (probe->lacks_acl || !probe->seeks_node || probe->asking_ms < probe->next_node_ms) {
        finish_check(probe, marker);
        return true;
    }
    probe->marker = marker;
    probe->next_node_ms = probe->asking_ms + NODE_PERIOD_MS;
    expect_answer(probe);
    inquiry_ask(probe->connection, "ACL GETUSER " NODE_MARK_USER);
    enter(probe, PROBE_AWAITING_NODE, probe->timeout_ms);
    return true;
}

static void take_node(struct probe *probe, const redisReply *reply)
{
    probe->view.node = server_marker_parse_node(reply, &probe->address);
    finish_check(probe, probe->marker);
}

static void begin_change(struct probe *probe, const char *name)
{
    expect_answer(probe);
    probe->change = name;
    enter(probe, PROBE_AWAITING_CHANGE, probe->timeout_ms);
}

static void take_change(struct probe *probe, const redisReply *reply)
{
    const char *const *sequel = probe->sequel;
    probe->sequel = NULL;
    if (reply->type == REDIS_REPLY_ERROR) {
        struct error refusal;
        error_format(&refusal, "it answers %s with: %.300s", probe->change, reply->str);
        record(probe, &probe->view.refusal, &refusal);
        enter(probe, PROBE_IDLE, REFUSED_INTERVAL_MS);
    } else if (sequel && *sequel) {
        inquiry_ask(probe->connection, *sequel);
        begin_change(probe, *sequel);
        probe->sequel = sequel + 1;
    } else {
        probe->view.refusal.text[0] = '\0';
        ask_for_info(probe);
    }
}

static void on_reply(void *context, const redisReply *reply, const char *cause)
{
    struct probe *probe = context;
    struct error *failure = &probe->view.failure;
    bool sound = true;
    if (reply)
        probe->view.silent_since_ms = 0;
    if (!reply)
        sound = error_set(failure, "the connection was lost: %s", cause);
    else if (probe->state == PROBE_AWAITING_INFO)
        sound = take_info(probe, reply, failure);
    else if (probe->state == PROBE_AWAITING_MARKER)
        sound = take_marker(probe, reply, failure);
    else if (probe->state == PROBE_AWAITING_NODE)
        take_node(probe, reply);
    else
        take_change(probe, reply);
    probe->view.is_objecting = reply && !sound;
    if (!sound)
        fail(probe);
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct probe *probe = context;
    probe->dial = NULL;
    probe->view.is_refusing = socket < 0 && dial_was_refused(failure);
    if (socket >= 0) {
        connect_on(probe, socket, false);
        return;
    }
    error_format(&probe->view.failure, "cannot connect: %s", failure);
    fail(probe);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct probe *probe = context;
    if (probe->state == PROBE_DISCONNECTED) {
        probe->state = PROBE_DIALING;
        expect_answer(probe);
        probe->dial =
            dial_start(probe->dialer, &probe->address, probe->timeout_ms, on_dialed, probe);
    } else if (probe->state == PROBE_IDLE) {
        ask_for_info(probe);
    } else {
        error_format(&probe->view.failure, "no answer within %" PRId64 " ms (down-after-ms)",
                     probe->timeout_ms);
        fail(probe);
    }
}

struct probe *probe_new(struct event_base *base, struct dialer *dialer,
                        const struct address *address, probe_callback *callback, void *context)
{
    struct probe *probe = memory_new(1, sizeof(*probe));
    probe->dialer = dialer;
    probe->address = *address;
    probe->callback = callback;
    probe->context = context;
    probe->reconnect_ms = FIRST_RECONNECT_MS;
    probe->timer = memory_require(evtimer_new(base, on_timer, probe));
    error_format(&probe->view.failure, "not checked yet");
    enter(probe, PROBE_DISCONNECTED, 0);
    return probe;
}

void probe_free(struct probe *probe)
{
    disconnect(probe);
    prompt_cancel(&probe->prompt);
    event_free(probe->timer);
    free(probe);
}

void probe_set_topology(struct probe *probe, const struct topology *topology,
                        const struct topology_server *server)
{
    probe->is_stock = server->is_stock;
    probe->seeks_node = topology->mode == TOPOLOGY_PROXIED && topology->switch_step == SWITCH_NONE;
    probe->timeout_ms = settings_number(topology->settings, SETTING_DOWN_AFTER_MS);
    memcpy(probe->cluster_id, topology->cluster_id, sizeof(probe->cluster_id));
}

void probe_set_authority(struct probe *probe, struct authority *authority)
{
    if (probe->authority) {
        disconnect(probe);
        enter(probe, PROBE_DISCONNECTED, 0);
    }
    probe->authority = authority;
    claim(probe);
}

const struct server_view *probe_view(const struct probe *probe)
{
    return &probe->view;
}

void probe_hurry(struct probe *probe)
{
    probe->is_hurried = true;
    if (probe->state == PROBE_IDLE && !probe->view.refusal.text[0])
        enter(probe, PROBE_IDLE, 0);
}

bool probe_may_change(const struct probe *probe)
{
    return probe->authorised;
}

void probe_set_master(struct probe *probe, const struct address *master)
{
    if (master)
        inquiry_ask(probe->connection, "REPLICAOF %s %d", master->host, master->port);
    else
        inquiry_ask(probe->connection, "REPLICAOF NO ONE");
    probe->view.changed_ms = clock_now_ms();
    begin_change(probe, "REPLICAOF");
}

void probe_depose(struct probe *probe, const struct address *master)
{
    static const char *const sequel[] = {"CLIENT KILL TYPE normal", "CLIENT KILL TYPE pubsub",
                                         "CLIENT UNPAUSE", NULL};
    probe_set_master(probe, master);
    probe->sequel = sequel;
}

void probe_mark(struct probe *probe, uint64_t epoch, bool prune)
{
    inquiry_ask(probe->connection,
                prune ? "ACL SETUSER " MARKER_USER " resetkeys %s"
                      : "ACL SETUSER " MARKER_USER " %s",
                marker_rule(probe->cluster_id, epoch).text);
    begin_change(probe, "ACL SETUSER");
}
