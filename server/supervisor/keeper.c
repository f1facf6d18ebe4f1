#include "server/supervisor/keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/net/socket.h"
#include "common/process/inspect.h"
#include "common/process/spawn.h"
#include "common/redis/data_folder.h"
#include "common/timer.h"
#include "server/supervisor/home.h"

enum {
    FIRST_BACKOFF_MS = 100,
    LONGEST_BACKOFF_MS = 10000,
    STEADY_MS = 10000, /* a server that has been up this long was not in a loop of crashes */
};

static void forget_process(struct keeper *keeper)
{
    if (keeper->process.pid) {
        event_free(keeper->process.ending);
        close(keeper->process.handle);
    }
    keeper->process = (struct keeper_process){0};
}

static void plan_restart(struct keeper *keeper)
{
    if (keeper->is_retiring || keeper->is_attached)
        return;
    log_info("starting the server again in %ld ms", (long)keeper->backoff_ms);
    timer_start(keeper->restart, keeper->backoff_ms);
    keeper->backoff_ms = MIN(keeper->backoff_ms * 2, LONGEST_BACKOFF_MS);
}

static void on_ended(evutil_socket_t handle, short events, void *context)
{
    (void)handle, (void)events;
    struct keeper *keeper = context;
    struct keeper_process process = keeper->process;
    forget_process(keeper);
    if (!keeper->is_attached)
        recipe_locate(&keeper->recipe);
    struct exit_cause cause = {.how = "has ended"};
    int status = 0;
    if (process.is_child && waitpid(process.pid, &status, 0) > 0)
        cause = exit_cause_read(status, keeper->recipe.log_path, process.log_offset);

    /* A start that failed keeps its seal, or the next would let Redis cut a damaged file short. */
    if (process.loaded_ms ? process.is_saved && status == 0 : process.was_sealed)
        data_folder_seal(keeper->recipe.folder);
    struct error failure;
    bool has_failed = process.is_child && !process.loaded_ms && !keeper->is_retiring;
    if (has_failed) {
        recipe_explain(&keeper->recipe, &cause, &failure);
        log_error("%s", failure.text);
    } else {
        log_write(keeper->is_retiring ? LOG_LEVEL_INFO : LOG_LEVEL_ERROR,
                  "the server (process %d) %s", process.pid, cause.how);
    }
    if (process.loaded_ms && clock_now_ms() - process.loaded_ms >= STEADY_MS)
        keeper->backoff_ms = FIRST_BACKOFF_MS;
    plan_restart(keeper);
    keeper->handlers->ended(keeper->context, has_failed ? &failure : NULL);
}

static void watch(struct keeper *keeper, pid_t pid, int handle)
{
    forget_process(keeper);
    keeper->process.pid = pid;
    keeper->process.handle = handle;
    keeper->process.ending =
        memory_require(event_new(keeper->base, handle, EV_READ, on_ended, keeper));
    event_add(keeper->process.ending, NULL);
    tether_aim(&keeper->tether, pid);
    /* Then the id may already be another's. */
    if (spawn_has_ended(handle))
        tether_aim(&keeper->tether, 0);
}

/* The lock is there from before the server listens. One that no node started has none. */
static pid_t find_survivor(const struct keeper *keeper)
{
    int file = open(keeper->recipe.lock_path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    pid_t holder = file < 0 ? 0 : inspect_lock_holder(file);
    if (file >= 0)
        close(file);
    return holder ? holder : inspect_find_listener(keeper->recipe.folder, &keeper->address);
}

static bool take_over(struct keeper *keeper, struct error *error)
{
    pid_t pid = find_survivor(keeper);
    if (pid < 0)
        return error_set(error, "a server in another container uses %s; stop it, or change dir",
                         keeper->recipe.folder);
    int handle = pid ? pidfd_open(pid, 0) : -1;
    if (handle < 0)
        return true;
    if (find_survivor(keeper) != pid) {
        close(handle);
        return true;
    }
    watch(keeper, pid, handle);
    log_info("took over the server that was running in %s (process %d)", keeper->recipe.folder,
             pid);
    return true;
}

/* So that no moment is left in which the node could die and the child live on. */
static void tie_self(void *context)
{
    tether_aim(context, getpid());
}

static bool launch(struct keeper *keeper, struct error *error)
{
    const struct recipe *recipe = &keeper->recipe;
    if (!data_folder_check(recipe->folder, keeper->has_held_data, error))
        return false;
    bool is_sealed = data_folder_unseal(recipe->folder);
    struct command_line command = {0};
    struct spawn_plan plan = {
        .command = &command,
        .folder = recipe->folder,
        .lock_path = recipe->lock_path,
        .log_path = recipe->log_path,
        .prepare = tie_self,
        .context = &keeper->tether,
    };
    struct spawned child;
    bool is_started =
        recipe_command(recipe, is_sealed, &command, error) && spawn_process(&plan, &child, error);
    command_line_clear(&command);
    if (!is_started) {
        if (is_sealed)
            data_folder_seal(recipe->folder);
        return false;
    }
    watch(keeper, child.pid, child.handle);
    keeper->process.is_child = true;
    keeper->process.log_offset = child.log_offset;
    keeper->process.was_sealed = is_sealed;
    log_info("started the server on %s (process %d)", recipe->listen.text, child.pid);
    return true;
}

static bool check_port(const struct keeper *keeper, struct error *error)
{
    int listener = socket_listen(&keeper->recipe.listen, error);
    if (listener < 0)
        return error_set(error, "the server %s (server-port)", error->text);
    close(listener);
    return true;
}

static bool start(struct keeper *keeper, struct error *error)
{
    return recipe_read(&keeper->recipe, error) && take_over(keeper, error) &&
           (keeper->process.pid || (check_port(keeper, error) && launch(keeper, error)));
}

static void on_restart(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    struct keeper *keeper = context;
    struct error failure;
    if (start(keeper, &failure)) {
        keeper->handlers->started(keeper->context);
        return;
    }
    log_error("%s", failure.text);
    plan_restart(keeper);
    keeper->handlers->ended(keeper->context, &failure);
}

static bool attach(struct keeper *keeper, const struct settings *settings, struct error *error)
{
    for (enum setting_id id = SETTING_SERVER_PROGRAM; id <= SETTING_SERVER_LOG_FILE; id++) {
        if (!settings_is_default(settings, id))
            return error_set(error, "%s is for a server that the node starts; remove it, or attach",
                             setting_name(id));
    }
    return address_parse(&keeper->address, settings_text(settings, SETTING_ATTACH), error);
}

bool keeper_open(struct keeper *keeper, struct event_base *base, const struct settings *settings,
                 const struct keeper_handlers *handlers, void *context, struct error *error)
{
    *keeper = (struct keeper){
        .base = base,
        .handlers = handlers,
        .context = context,
        .is_attached = !settings_is_default(settings, SETTING_ATTACH),
        .folder_lock = -1,
        .restart = memory_require(evtimer_new(base, on_restart, keeper)),
        .backoff_ms = FIRST_BACKOFF_MS,
    };
    struct home home;
    if (!tether_open(&keeper->tether, error) ||
        !home_open(&home, settings_text(settings, SETTING_NODE_DIR), error))
        return false;
    keeper->folder_lock = home.lock;
    keeper->is_folder_new = home.is_new;
    if (keeper->is_attached) {
        free(home.path);
        return attach(keeper, settings, error);
    }
    if (!recipe_init(&keeper->recipe, settings, home.path, error))
        return false;
    keeper->address = keeper->recipe.address;
    if (!start(keeper, error))
        return false;
    keeper->process.is_inherited = !keeper->process.is_child;
    return true;
}

void keeper_close(struct keeper *keeper)
{
    /* The node could not start after all, and its server has served nobody. */
    if (keeper->process.is_child && !keeper->process.loaded_ms) {
        keeper_signal(keeper, SIGKILL);
        waitpid(keeper->process.pid, NULL, 0);
        if (keeper->process.was_sealed)
            data_folder_seal(keeper->recipe.folder);
    }
    tether_close(&keeper->tether);
    forget_process(keeper);
    event_free(keeper->restart);
    recipe_clear(&keeper->recipe);
    if (keeper->folder_lock >= 0)
        close(keeper->folder_lock);
}

bool keeper_identify(struct keeper *keeper, pid_t pid, struct error *error)
{
    if (keeper->process.pid == pid && pid > 0)
        return true;
    if (!keeper->is_attached)
        return error_set(error, "another Redis listens there; stop it, or change server-port");
    /* The number is the server's own word, and in another container it means another process. */
    int handle = pid > 0 ? pidfd_open(pid, 0) : -1;
    if (handle >= 0 && inspect_listens_on(pid, &keeper->address) &&
        pidfd_send_signal(handle, 0, NULL, 0) == 0) {
        watch(keeper, pid, handle);
        log_info("attached to the server at %s (process %d)", keeper->address.text, pid);
        return true;
    }
    if (handle >= 0)
        close(handle);
    return error_set(error,
                     "it calls itself process %d, which is not one that listens there and that "
                     "the node may signal; run the two as one user, with one set of process ids",
                     pid);
}

void keeper_note_loaded(struct keeper *keeper, bool is_append_only)
{
    if (!keeper->process.loaded_ms)
        keeper->process.loaded_ms = clock_now_ms();
    keeper->has_held_data |= is_append_only && keeper->recipe.keeps_append_only;
}

void keeper_retire(struct keeper *keeper)
{
    keeper->is_retiring = true;
    event_del(keeper->restart);
}

void keeper_signal(struct keeper *keeper, int signal)
{
    if (keeper->process.pid)
        spawn_signal(keeper->process.handle, signal);
}
