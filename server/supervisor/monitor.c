/* Asks the server for its INFO, one question at a time, keeps the view, and gives the orders. */
#include <stdlib.h>

#include "common/log.h"
#include "common/process/inspect.h"
#include "common/timer.h"
#include "server/supervisor/state.h"

#define INFO_COMMAND "INFO server persistence replication cluster keyspace"
#define MARK_USER "keyway-node"

enum {
    USUAL_PERIOD_MS = 100,
    BRISK_PERIOD_MS = 10, /* while it starts, stops, or has a new link to its master */
    CLOSE_PERIOD_MS = 1,
    SILENCE_MS = 200,
    DIAL_TIMEOUT_MS = 1000,
    ACK_PERIOD_MS = 1000, /* after which a replica has acknowledged by itself */
};

static void on_reply(void *context, const redisReply *reply, const char *failure);

void monitor_disconnect(struct supervisor *supervisor)
{
    struct error ignored;
    if (supervisor->question == QUESTION_ORDER)
        orders_take_reply(&supervisor->orders, supervisor->order, NULL, &ignored);
    inquiry_free(supervisor->connection);
    supervisor->connection = NULL;
    supervisor->question = QUESTION_NONE;
}

void monitor_hurry(struct supervisor *supervisor)
{
    if (supervisor->question == QUESTION_NONE)
        timer_start(supervisor->timer, 0);
}

static void enter(struct supervisor *supervisor, enum server_state state, int64_t since_ms)
{
    struct server_view *view = &supervisor->view;
    if (view->state == state)
        return;
    if (state == SERVER_STOPPED)
        log_warning("the server (process %d) has been stopped", supervisor->keeper.process.pid);
    else if (view->state == SERVER_STOPPED && state != SERVER_ABSENT)
        log_info("the server runs again");
    view->state = state;
    view->since_ms = since_ms;
}

static void fall_back(struct supervisor *supervisor)
{
    struct orders *orders = &supervisor->orders;
    bool is_managed = orders->role.kind != SERVER_ROLE_UNMANAGED;
    *orders = (struct orders){.role.kind = is_managed ? SERVER_ROLE_PARKED : SERVER_ROLE_UNMANAGED};
    supervisor->view.has_role = false;
}

void monitor_forget_run(struct supervisor *supervisor)
{
    monitor_disconnect(supervisor);
    fall_back(supervisor);
    enter(supervisor, SERVER_ABSENT, clock_now_ms());
    supervisor->view.is_inherited = supervisor->may_inherit = supervisor->is_marked = false;
    supervisor->view.master_heard_ms = 0;
    supervisor->view.online_replicas = 0;
    supervisor->asked_ms = 0;
}

static void rest(struct supervisor *supervisor)
{
    const struct server_view *view = &supervisor->view;
    int64_t now = clock_now_ms(), period = USUAL_PERIOD_MS;
    bool is_starting = view->state <= SERVER_LOADING && now - view->since_ms < ACK_PERIOD_MS;
    bool is_linking = supervisor->orders.role.kind == SERVER_ROLE_REPLICA && view->info.copying;
    if (supervisor->is_close && view->state == SERVER_UP)
        period = CLOSE_PERIOD_MS;
    else if (is_starting || is_linking || supervisor->is_stopping ||
             now < supervisor->prompt_until_ms)
        period = BRISK_PERIOD_MS;
    timer_start(supervisor->timer, period);
}

static void await(struct supervisor *supervisor, enum question question)
{
    supervisor->question = question;
    supervisor->asked_wishes = supervisor->wishes;
    if (!supervisor->asked_ms)
        supervisor->asked_ms = clock_now_ms();
    timer_start(supervisor->timer, USUAL_PERIOD_MS);
}

static void ask_info(struct supervisor *supervisor)
{
    if (!supervisor->connection) {
        supervisor->connection =
            inquiry_new(supervisor->base, supervisor->dialer, &supervisor->keeper.address,
                        DIAL_TIMEOUT_MS, on_reply, supervisor);
        inquiry_accept_errors(supervisor->connection);
    }
    inquiry_ask(supervisor->connection, INFO_COMMAND);
    await(supervisor, QUESTION_INFO);
}

static bool bid_farewell(struct supervisor *supervisor, const struct server_info *info,
                         bool is_in_script)
{
    const char *command = supervisor_farewell(supervisor, info, is_in_script);
    if (command) {
        inquiry_ask(supervisor->connection, command);
        await(supervisor, QUESTION_FAREWELL);
    }
    return command;
}

static void note_silence(struct supervisor *supervisor)
{
    const struct server_view *view = &supervisor->view;
    if (view->state == SERVER_ABSENT)
        return;
    if (inspect_is_frozen(supervisor->keeper.process.pid))
        enter(supervisor, SERVER_STOPPED, view->info_ms);
    else
        enter(supervisor, view->info.loading ? SERVER_LOADING : SERVER_BUSY, view->info_ms);
}

void monitor_tick(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    struct supervisor *supervisor = context;
    if (supervisor_finish(supervisor))
        return;
    bool is_silent = supervisor->asked_ms && clock_now_ms() - supervisor->asked_ms >= SILENCE_MS;
    if (supervisor->question != QUESTION_NONE)
        timer_start(supervisor->timer, USUAL_PERIOD_MS);
    else if (supervisor->keeper.process.pid || supervisor->keeper.is_attached)
        ask_info(supervisor);
    if (!is_silent)
        return;
    if (supervisor->is_stopping)
        supervisor_farewell(supervisor, NULL, false);
    note_silence(supervisor);
    supervisor->handlers->reviewed(supervisor->context);
}

static void refuse(struct supervisor *supervisor, const char *reason)
{
    struct error failure;
    error_format(&failure, "cannot use the server at %s: %s", supervisor->keeper.address.text,
                 reason);
    if (strcmp(failure.text, supervisor->view.failure.text) != 0)
        log_error("%s", failure.text);
    supervisor->view.failure = failure;
}

static void begin_run(struct supervisor *supervisor)
{
    const struct keeper *keeper = &supervisor->keeper;
    struct server_view *view = &supervisor->view;
    view->is_inherited =
        keeper->is_attached ? supervisor->may_inherit : keeper->process.is_inherited;
    if (!view->is_inherited)
        fall_back(supervisor);
    view->run++;
    view->master_heard_ms = 0;
    supervisor->may_inherit = supervisor->is_marked = false;
}

static void update_view(struct supervisor *supervisor, const struct server_info *info, int64_t now)
{
    struct server_view *view = &supervisor->view;
    if (view->state == SERVER_ABSENT || strcmp(view->info.run_id, info->run_id) != 0)
        begin_run(supervisor);
    else if (info->link_up && !view->info.link_up)
        supervisor->prompt_until_ms = now + ACK_PERIOD_MS;
    view->info = *info;
    view->info_ms = now;
    view->online_replicas = info->online_replicas;
    if (info->link_up)
        view->master_heard_ms = now - info->link_silent_s * 1000;
    view->has_role = supervisor->asked_wishes == supervisor->wishes &&
                     orders_next(&supervisor->orders, info, now) == ORDER_NONE;
    enter(supervisor, info->loading ? SERVER_LOADING : SERVER_UP, now);
    supervisor->asked_ms = 0;
    if (info->loading)
        return;
    view->failure.text[0] = '\0';
    keeper_note_loaded(&supervisor->keeper, info->append_only);
}

/* Follows an INFO, and the node's reaction to it. */
static void proceed(struct supervisor *supervisor)
{
    const struct server_info *info = &supervisor->view.info;
    int64_t now = clock_now_ms();
    if (supervisor->is_stopping && bid_farewell(supervisor, info, false))
        return;
    if (supervisor->orders.role.kind == SERVER_ROLE_REPLICA && info->link_up &&
        now < supervisor->prompt_until_ms)
        prompt_send(&supervisor->prompt, supervisor->dialer, &supervisor->keeper.address);

    enum order order = orders_next(&supervisor->orders, info, now);
    if (!supervisor->is_marked) {
        inquiry_ask(supervisor->connection, "ACL SETUSER " MARK_USER " reset ~%s",
                    supervisor->node.text);
        await(supervisor, QUESTION_MARK);
    } else if (order && !info->loading && now >= supervisor->next_order_ms) {
        supervisor->order = order;
        orders_give(&supervisor->orders, order, supervisor->connection, now);
        await(supervisor, QUESTION_ORDER);
    } else if (supervisor->asked_wishes != supervisor->wishes) {
        ask_info(supervisor);
    } else {
        rest(supervisor);
    }
}

bool monitor_says_busy(const redisReply *reply)
{
    return reply->type == REDIS_REPLY_ERROR && strncmp(reply->str, "BUSY ", strlen("BUSY ")) == 0;
}

bool monitor_read_info(struct keeper *keeper, const redisReply *reply, struct server_info *info,
                       struct error *error)
{
    if (reply->type == REDIS_REPLY_ERROR)
        return error_set(error, "it answers with: %.300s", reply->str);
    return server_info_parse(info, inquiry_text(reply), error) &&
           keeper_identify(keeper, (pid_t)info->pid, error);
}

static void take_info(struct supervisor *supervisor, const redisReply *reply)
{
    struct server_info info;
    struct error error;
    if (monitor_says_busy(reply)) {
        if (!supervisor->is_stopping || !bid_farewell(supervisor, NULL, true))
            rest(supervisor);
        note_silence(supervisor);
        supervisor->handlers->reviewed(supervisor->context);
        return;
    }
    if (!monitor_read_info(&supervisor->keeper, reply, &info, &error)) {
        refuse(supervisor, error.text);
        /* It cannot be asked to save, so it is ended as one that is still loading would be. */
        if (supervisor->is_stopping)
            supervisor_farewell(supervisor, &(struct server_info){.loading = true}, false);
        monitor_disconnect(supervisor);
        timer_start(supervisor->timer, USUAL_PERIOD_MS);
        return;
    }
    /* A server that the directory's last node did not mark has restarted since. */
    if (supervisor->may_inherit && !supervisor->has_read_mark) {
        inquiry_ask(supervisor->connection, "ACL GETUSER " MARK_USER);
        await(supervisor, QUESTION_OLD_MARK);
        return;
    }
    update_view(supervisor, &info, clock_now_ms());
    supervisor->handlers->reviewed(supervisor->context);
    proceed(supervisor);
}

static void take_order_reply(struct supervisor *supervisor, const redisReply *reply)
{
    struct error refusal;
    if (orders_take_reply(&supervisor->orders, supervisor->order, reply, &refusal))
        return;
    supervisor->next_order_ms = clock_now_ms() + USUAL_PERIOD_MS;
    if (strcmp(refusal.text, supervisor->refusal.text) != 0)
        log_warning("the server has not taken its role: %s", refusal.text);
    supervisor->refusal = refusal;
}

static void lose_connection(struct supervisor *supervisor, const char *failure)
{
    const struct keeper *keeper = &supervisor->keeper;
    if (supervisor->view.state == SERVER_ABSENT && !keeper->process.is_child)
        refuse(supervisor, failure);
    supervisor->may_inherit = false;
    monitor_disconnect(supervisor);
    rest(supervisor);
}

static void on_reply(void *context, const redisReply *reply, const char *failure)
{
    struct supervisor *supervisor = context;
    if (!reply) {
        lose_connection(supervisor, failure);
        return;
    }
    enum question question = supervisor->question;
    supervisor->question = QUESTION_NONE;
    if (question == QUESTION_INFO) {
        take_info(supervisor, reply);
        return;
    }
    if (question == QUESTION_OLD_MARK) {
        supervisor->has_read_mark = true;
        supervisor->may_inherit = reply->type == REDIS_REPLY_ARRAY;
    } else if (question == QUESTION_MARK) {
        supervisor->is_marked = !monitor_says_busy(reply);
        if (reply->type == REDIS_REPLY_ERROR && supervisor->is_marked)
            log_warning("a dashboard cannot find this node by its server: %.300s", reply->str);
    } else if (question == QUESTION_ORDER) {
        take_order_reply(supervisor, reply);
    }
    ask_info(supervisor);
}
