#include "server/supervisor/supervisor.h"

#include <signal.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/process/inspect.h"
#include "common/timer.h"
#include "server/supervisor/state.h"

enum {
    FAREWELL_PERIOD_MS = 1000,
    FIRST_LOOK_MS = 1000,
};

static bool leaves_server_running(const struct supervisor *supervisor)
{
    return supervisor->keeper.is_attached && !supervisor->is_tethered;
}

bool supervisor_finish(struct supervisor *supervisor)
{
    if (!supervisor->is_stopping ||
        (supervisor->keeper.process.pid && !leaves_server_running(supervisor)))
        return false;
    monitor_disconnect(supervisor);
    event_del(supervisor->timer);
    if (!supervisor->has_stopped) {
        supervisor->has_stopped = true;
        supervisor->handlers->stopped(supervisor->context);
    }
    return true;
}

const char *supervisor_farewell(struct supervisor *supervisor, const struct server_info *info,
                                bool is_in_script)
{
    struct keeper *keeper = &supervisor->keeper;
    if (leaves_server_running(supervisor) || clock_now_ms() < supervisor->next_farewell_ms)
        return NULL;
    /* One that may yet answer is asked first, in case it must save. */
    if (!info && !is_in_script) {
        bool may_answer = keeper->process.loaded_ms || inspect_is_frozen(keeper->process.pid);
        keeper_signal(keeper, may_answer ? SIGCONT : SIGTERM);
        return NULL;
    }
    bool must_save = info && !info->loading && keeper->recipe.keeps_append_only;
    enum farewell step = must_save ? server_info_farewell(info) : FAREWELL_SIGNAL;
    if (step == FAREWELL_WAIT)
        return NULL;
    supervisor->next_farewell_ms = clock_now_ms() + FAREWELL_PERIOD_MS;
    if (is_in_script)
        return FAREWELL_FROM_SCRIPT;
    if (step == FAREWELL_APPEND_ONLY)
        return FAREWELL_APPEND_ONLY_COMMAND;
    if (step == FAREWELL_IMPOSSIBLE) {
        log_error("the node cannot stop yet: its server cannot write its append-only file in %s",
                  keeper->recipe.folder);
        return NULL;
    }
    keeper->process.is_saved |= must_save && info->append_only;
    keeper_signal(keeper, SIGTERM);
    return NULL;
}

static void on_started(void *context)
{
    struct supervisor *supervisor = context;
    monitor_hurry(supervisor);
}

static void on_ended(void *context, const struct error *failure)
{
    struct supervisor *supervisor = context;
    monitor_forget_run(supervisor);
    if (failure)
        supervisor->view.failure = *failure;
    monitor_hurry(supervisor);
    supervisor->handlers->reviewed(supervisor->context);
}

/* Refuses at the start a server that will never do. One that does not answer is waited for. */
static bool look_at_attached(struct keeper *keeper, struct error *error)
{
    struct timeval timeout = clock_interval(FIRST_LOOK_MS);
    redisContext *connection = memory_require(
        redisConnectWithTimeout(keeper->address.host, keeper->address.port, timeout));
    redisReply *reply = NULL;
    if (!connection->err && redisSetTimeout(connection, timeout) == REDIS_OK)
        reply = redisCommand(connection, "INFO");
    struct server_info info;
    bool is_usable =
        !reply || monitor_says_busy(reply) || monitor_read_info(keeper, reply, &info, error);
    freeReplyObject(reply);
    redisFree(connection);
    return is_usable ||
           error_set(error, "cannot attach to %s: %s", keeper->address.text, error->text);
}

struct supervisor *supervisor_new(struct event_base *base, struct dialer *dialer,
                                  const struct settings *settings, const struct address *node,
                                  const struct supervisor_handlers *handlers, void *context,
                                  struct error *error)
{
    static const struct keeper_handlers keeper_handlers = {on_started, on_ended};
    struct supervisor *supervisor = memory_new(1, sizeof(*supervisor));
    supervisor->base = base;
    supervisor->dialer = dialer;
    supervisor->handlers = handlers;
    supervisor->context = context;
    supervisor->node = *node;
    supervisor->view.since_ms = clock_now_ms();
    supervisor->timer = memory_require(evtimer_new(base, monitor_tick, supervisor));

    struct keeper *keeper = &supervisor->keeper;
    if (!keeper_open(keeper, base, settings, &keeper_handlers, supervisor, error) ||
        (keeper->is_attached && !look_at_attached(keeper, error))) {
        supervisor_free(supervisor);
        return NULL;
    }
    supervisor->may_inherit = keeper->is_attached;
    supervisor->has_read_mark = keeper->is_folder_new;
    monitor_hurry(supervisor);
    return supervisor;
}

void supervisor_stop(struct supervisor *supervisor)
{
    supervisor->is_stopping = true;
    keeper_retire(&supervisor->keeper);
    timer_start(supervisor->timer, 0);
}

void supervisor_free(struct supervisor *supervisor)
{
    if (!supervisor)
        return;
    monitor_disconnect(supervisor);
    prompt_cancel(&supervisor->prompt);
    keeper_close(&supervisor->keeper);
    event_free(supervisor->timer);
    free(supervisor);
}

const struct address *supervisor_address(const struct supervisor *supervisor)
{
    return &supervisor->keeper.address;
}

const struct server_view *supervisor_view(const struct supervisor *supervisor)
{
    return &supervisor->view;
}

static void change_wishes(struct supervisor *supervisor)
{
    supervisor->wishes++;
    supervisor->view.has_role = false;
    monitor_hurry(supervisor);
}

void supervisor_assign(struct supervisor *supervisor, const struct server_role *role)
{
    const struct server_role *present = &supervisor->orders.role;
    if (role->kind == present->kind &&
        (role->kind != SERVER_ROLE_REPLICA ||
         (address_equal(&role->master, &present->master) && role->node_port == present->node_port)))
        return;
    supervisor->orders.role = *role;
    supervisor->orders.pause_until_ms = 0;
    change_wishes(supervisor);
}

void supervisor_tether(struct supervisor *supervisor, bool is_tethered)
{
    if (supervisor->is_tethered != is_tethered)
        tether_tighten(&supervisor->keeper.tether, is_tethered);
    supervisor->is_tethered = is_tethered;
}

void supervisor_watch_closely(struct supervisor *supervisor, bool is_close)
{
    if (is_close && !supervisor->is_close)
        monitor_hurry(supervisor);
    supervisor->is_close = is_close;
}

void supervisor_pause_writes(struct supervisor *supervisor, int64_t ms)
{
    if (ms == 0 && supervisor->orders.pause_until_ms == 0)
        return;
    supervisor->orders.pause_until_ms = ms ? clock_now_ms() + ms : 0;
    change_wishes(supervisor);
}
