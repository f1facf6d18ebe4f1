#include "dashboard/nodes/node_probe.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/redis/inquiry.h"
#include "common/timer.h"
#include "dashboard/servers/listing.h"

enum {
    REFUSED_INTERVAL_MS = 1000,
    FIRST_RECONNECT_MS = 2,
    LAST_RECONNECT_MS = 200,
    LEAST_TIMEOUT_MS = 1000, /* an order is written to disk before it is answered */
    REPLY_LIMIT = 4 << 20,
};

enum node_probe_state {
    NODE_PROBE_IDLE,
    NODE_PROBE_AWAITING_STATUS,
    NODE_PROBE_AWAITING_TIMEOUT, /* of a stock node */
    NODE_PROBE_AWAITING_INFO,
    NODE_PROBE_AWAITING_MAP,
    NODE_PROBE_AWAITING_ORDER,
};

struct node_probe {
    struct dialer *dialer;
    enum node_probe_state state;
    struct event *timer; /* ends the state */
    int64_t timeout_ms, reconnect_ms;
    bool wants_map, is_hurried;

    struct inquiry *connection;
    bool is_stock; /* asked once a connection, as each refusal counts in the node's errors */
    const char *order;
    uint64_t adopting_epoch;

    struct node_view next; /* of the check under way */
    struct node_view view;
    node_probe_callback *callback;
    void *context;
};

static void enter(struct node_probe *probe, enum node_probe_state state, int64_t for_ms)
{
    probe->state = state;
    timer_start(probe->timer, for_ms);
}

static void ask(struct node_probe *probe, enum node_probe_state state, const char *command)
{
    inquiry_ask(probe->connection, command);
    enter(probe, state, probe->timeout_ms);
}

static void fail(struct node_probe *probe, const char *failure)
{
    struct node_view *view = &probe->view;
    error_format(&view->failure, "%s", failure);
    inquiry_free(probe->connection);
    probe->connection = NULL;
    probe->is_stock = false;
    cluster_map_free(view->map);
    view->map = NULL;
    view->checked = true;
    view->answering = false;
    view->adopted_epoch = 0;
    view->refusal.text[0] = '\0';
    enter(probe, NODE_PROBE_IDLE, probe->reconnect_ms);
    probe->reconnect_ms = MIN(2 * probe->reconnect_ms, LAST_RECONNECT_MS);
    probe->callback(probe->context);
}

static void finish_check(struct node_probe *probe, struct cluster_map *map)
{
    struct node_view *view = &probe->view;
    cluster_map_free(view->map);
    view->map = map;
    view->checked = view->answering = true;
    view->is_stock = probe->is_stock;
    view->asked_ms = probe->next.asked_ms;
    view->status = probe->next.status;
    view->current_epoch = probe->next.current_epoch;
    view->is_cluster_ok = probe->next.is_cluster_ok;
    probe->reconnect_ms = FIRST_RECONNECT_MS;
    probe->state = NODE_PROBE_IDLE;
    int64_t wait_ms = probe->callback(probe->context);
    if (probe->state != NODE_PROBE_IDLE)
        return;
    view->refusal.text[0] = '\0';
    enter(probe, NODE_PROBE_IDLE, probe->is_hurried ? 0 : wait_ms);
}

static void ask_stock_node(struct node_probe *probe)
{
    probe->is_stock = true;
    probe->next.status = (struct node_status){
        .mode = TOLD_NATIVE, .server = probe->view.address, .is_server_ready = true};
    ask(probe, NODE_PROBE_AWAITING_TIMEOUT, "CONFIG GET cluster-node-timeout");
}

static bool take_status(struct node_probe *probe, const redisReply *reply, struct error *failure)
{
    struct node_status *status = &probe->next.status;
    if (reply->type == REDIS_REPLY_ERROR) {
        if (!slice_begins_with(slice_of(reply->str), slice_of("ERR unknown")))
            return error_set(failure, "it answers KEYWAY STATUS with: %.300s", reply->str);
        ask_stock_node(probe);
    } else if (!node_status_parse(status, inquiry_text(reply), &probe->view.address, failure)) {
        return false;
    } else if (probe->wants_map || status->mode != TOLD_PROXIED) {
        ask(probe, NODE_PROBE_AWAITING_INFO, "CLUSTER INFO");
    } else {
        finish_check(probe, NULL);
    }
    return true;
}

static bool take_timeout(struct node_probe *probe, const redisReply *reply)
{
    if (reply->type == REDIS_REPLY_ARRAY && reply->elements == 2)
        slice_to_integer(inquiry_text(reply->element[1]), &probe->next.status.node_timeout_ms);
    ask(probe, NODE_PROBE_AWAITING_INFO, "CLUSTER INFO");
    return true;
}

static bool take_info(struct node_probe *probe, const redisReply *reply, struct error *failure)
{
    if (reply->type == REDIS_REPLY_ERROR)
        return error_set(failure, "it answers CLUSTER INFO with: %.300s", reply->str);
    struct slice info = inquiry_text(reply);
    probe->next.current_epoch = listing_number(info, "cluster_current_epoch");
    probe->next.is_cluster_ok = slice_is_word(listing_field(info, "cluster_state"), "ok");
    ask(probe, NODE_PROBE_AWAITING_MAP, "CLUSTER NODES");
    return true;
}

static bool take_map(struct node_probe *probe, const redisReply *reply, struct error *failure)
{
    if (reply->type == REDIS_REPLY_ERROR)
        return error_set(failure, "it answers CLUSTER NODES with: %.300s", reply->str);
    struct cluster_map *map = cluster_map_parse(inquiry_text(reply), &probe->view.address, failure);
    if (!map)
        return false;
    const struct cluster_node *myself = cluster_map_node(map, map->myself);
    if (!myself) {
        cluster_map_free(map);
        return error_set(failure, "its reply to CLUSTER NODES has no line for itself");
    }
    memcpy(probe->next.status.id, myself->id, sizeof(myself->id));
    probe->next.status.bus_port = myself->bus_port;
    finish_check(probe, map);
    return true;
}

static inquiry_callback on_reply;

static void begin_check(struct node_probe *probe)
{
    if (!probe->connection) {
        probe->connection = inquiry_new(event_get_base(probe->timer), probe->dialer,
                                        &probe->view.address, probe->timeout_ms, on_reply, probe);
        inquiry_accept_errors(probe->connection);
        inquiry_set_limit(probe->connection, REPLY_LIMIT);
    }
    probe->is_hurried = false;
    probe->next.asked_ms = clock_now_ms();
    if (probe->is_stock)
        ask_stock_node(probe);
    else
        ask(probe, NODE_PROBE_AWAITING_STATUS, "KEYWAY STATUS");
}

static bool take_answer(struct node_probe *probe, const redisReply *reply)
{
    struct node_view *view = &probe->view;
    if (reply->type != REDIS_REPLY_ERROR) {
        view->refusal.text[0] = '\0';
        view->adopted_epoch = MAX(view->adopted_epoch, probe->adopting_epoch);
        begin_check(probe);
        return true;
    }
    struct error refusal;
    error_format(&refusal, "answers %s with: %.300s", probe->order, reply->str);
    if (strcmp(refusal.text, view->refusal.text) != 0)
        log_warning("node %s %s", view->address.text, refusal.text);
    view->refusal = refusal;
    enter(probe, NODE_PROBE_IDLE, REFUSED_INTERVAL_MS);
    return true;
}

static bool take_reply(struct node_probe *probe, const redisReply *reply, struct error *failure)
{
    switch (probe->state) {
    case NODE_PROBE_AWAITING_STATUS:
        return take_status(probe, reply, failure);
    case NODE_PROBE_AWAITING_TIMEOUT:
        return take_timeout(probe, reply);
    case NODE_PROBE_AWAITING_INFO:
        return take_info(probe, reply, failure);
    case NODE_PROBE_AWAITING_MAP:
        return take_map(probe, reply, failure);
    default:
        return take_answer(probe, reply);
    }
}

static void on_reply(void *context, const redisReply *reply, const char *cause)
{
    struct node_probe *probe = context;
    struct error failure;
    if (!reply)
        fail(probe, cause);
    else if (!take_reply(probe, reply, &failure))
        fail(probe, failure.text);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct node_probe *probe = context;
    if (probe->state == NODE_PROBE_IDLE) {
        begin_check(probe);
        return;
    }
    struct error late;
    error_format(&late, "no answer within %" PRId64 " ms", probe->timeout_ms);
    fail(probe, late.text);
}

struct node_probe *node_probe_new(struct event_base *base, struct dialer *dialer,
                                  const struct address *address, node_probe_callback *callback,
                                  void *context)
{
    struct node_probe *probe = memory_new(1, sizeof(*probe));
    probe->dialer = dialer;
    probe->view.address = *address;
    probe->callback = callback;
    probe->context = context;
    probe->reconnect_ms = FIRST_RECONNECT_MS;
    probe->timer = memory_require(evtimer_new(base, on_timer, probe));
    error_format(&probe->view.failure, "not checked yet");
    enter(probe, NODE_PROBE_IDLE, 0);
    return probe;
}

void node_probe_free(struct node_probe *probe)
{
    inquiry_free(probe->connection);
    cluster_map_free(probe->view.map);
    event_free(probe->timer);
    free(probe);
}

void node_probe_set_topology(struct node_probe *probe, const struct topology *topology)
{
    probe->timeout_ms =
        MAX(settings_number(topology->settings, SETTING_DOWN_AFTER_MS), LEAST_TIMEOUT_MS);
    probe->wants_map = topology->switch_step != SWITCH_NONE;
}

struct node_view *node_probe_view(struct node_probe *probe)
{
    return &probe->view;
}

void node_probe_hurry(struct node_probe *probe)
{
    probe->is_hurried = true;
    if (probe->state == NODE_PROBE_IDLE && probe->connection)
        enter(probe, NODE_PROBE_IDLE, 0);
}

static void await_answer(struct node_probe *probe, const char *order, uint64_t adopting_epoch)
{
    probe->order = order;
    probe->adopting_epoch = adopting_epoch;
    enter(probe, NODE_PROBE_AWAITING_ORDER, probe->timeout_ms);
}

void node_probe_tell_mode(struct node_probe *probe, enum told_mode mode, uint64_t epoch)
{
    inquiry_ask(probe->connection, "KEYWAY MODE %s %" PRIu64, node_mode_word(mode), epoch);
    await_answer(probe, "KEYWAY MODE", 0);
}

void node_probe_tell_table(struct node_probe *probe, const char *table, uint64_t epoch)
{
    inquiry_ask(probe->connection, "KEYWAY ADOPT %" PRIu64 " %s", epoch, table);
    await_answer(probe, "KEYWAY ADOPT", epoch);
}

void node_probe_tell_setting(struct node_probe *probe, const char *name, const char *value)
{
    inquiry_ask(probe->connection, "%s SET %s %s", probe->is_stock ? "CONFIG" : "KEYWAY", name,
                value);
    await_answer(probe, probe->is_stock ? "CONFIG SET" : "KEYWAY SET", 0);
}
