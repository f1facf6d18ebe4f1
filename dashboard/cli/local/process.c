#include "dashboard/cli/local/process.h"

#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/process/exit_cause.h"
#include "common/process/inspect.h"
#include "dashboard/cli/local/store_choice.h"

struct process *process_set_find(const struct process_set *set, struct member member)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->items[i].member.kind == member.kind && set->items[i].member.port == member.port)
            return &set->items[i];
    }
    return NULL;
}

void process_set_add(struct process_set *set, struct process process)
{
    struct process *entry = process_set_find(set, process.member);
    if (!entry) {
        set->items = memory_resize(set->items, set->count + 1, sizeof(*set->items));
        entry = &set->items[set->count++];
    }
    *entry = process;
}

void process_set_free(struct process_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->items[i].handle >= 0)
            close(set->items[i].handle);
    }
    free(set->items);
}

bool process_is_running(struct process *process)
{
    if (!process || process->handle < 0)
        return false;
    if (!spawn_has_ended(process->handle))
        return true;
    if (process->is_child)
        waitpid(process->pid, &process->wait_status, 0);
    close(process->handle);
    process->handle = -1;
    return false;
}

bool process_is_frozen(const struct process *process)
{
    return inspect_is_frozen(process->pid);
}

void process_signal(struct process *process, int signal)
{
    spawn_signal(process->handle, signal);
}

struct path process_log_path(const struct directory *directory, struct member member)
{
    return directory_path(directory, DIRECTORY_LOG, member_kind_name(member.kind), member.port);
}

static void forget_secrets(void *context)
{
    (void)context;
    unsetenv("KEYWAY_TOKEN");
    unsetenv(STORE_CHOICE_AUTH_VARIABLE);
}

bool process_set_spawn(struct process_set *set, const struct directory *directory,
                       struct member member, const char *folder, const struct command_line *command,
                       struct error *error)
{
    struct path log_path = process_log_path(directory, member);
    struct path lock_path = directory_path(directory, DIRECTORY_RUN "/%s-%d.lock",
                                           member_kind_name(member.kind), member.port);
    struct spawn_plan plan = {command, folder, lock_path.text, log_path.text, forget_secrets, NULL};
    struct spawned child;
    if (!spawn_process(&plan, &child, error))
        return false;
    process_set_add(set, (struct process){.member = member,
                                          .pid = child.pid,
                                          .handle = child.handle,
                                          .is_child = true,
                                          .is_new = true,
                                          .log_offset = child.log_offset});
    return true;
}

void process_explain_exit(const struct process *process, const struct directory *directory,
                          struct error *error)
{
    struct path log_path = process_log_path(directory, process->member);
    error_format(error, "the %s on port %d %s; see %s", member_kind_name(process->member.kind),
                 process->member.port,
                 exit_cause_read(process->wait_status, log_path.text, process->log_offset).how,
                 log_path.text);
}
