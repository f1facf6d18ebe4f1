/* The KEYWAY command, by which a dashboard steers the node. docs/native.md describes it. */
#include <inttypes.h>
#include <unistd.h>

#include "server/bus/terms.h"
#include "server/cluster/commands.h"
#include "server/cluster/subcommand.h"
#include "server/keys/keys.h"
#include "server/mode.h"
#include "server/move/verbs.h"
#include "server/supervisor/supervisor.h"

enum {
    LONGEST_SETTING = 512
};

static void answer_status(struct node *node, struct request *request, const struct slice *arguments)
{
    (void)arguments;
    static const char *const states[] = {
        [SERVER_ABSENT] = "absent", [SERVER_LOADING] = "loading", [SERVER_UP] = "up",
        [SERVER_BUSY] = "busy",     [SERVER_STOPPED] = "stopped",
    };
    const struct server_view *server = supervisor_view(node->supervisor);
    bool is_there = server->state != SERVER_ABSENT;
    struct error failure = server->failure;
    for (char *line_end; (line_end = strpbrk(failure.text, "\r\n"));)
        *line_end = ' ';
    char *text = memory_format(
        "mode:%s\r\nmode_epoch:%" PRIu64 "\r\nawaits_mode:%d\r\nid:%s\r\npid:%d\r\nbus_port:%u\r\n"
        "server:%s\r\nserver_pid:%" PRId64 "\r\nserver_run_id:%s\r\nserver_state:%s\r\n"
        "server_ready:%d\r\nserver_failure:%s\r\npurging:%d\r\nmove:%s\r\ncluster-node-timeout:%"
        "s\r\n"
        "sharded-databases:%s\r\n",
        mode_name(node->mode), node->mode_epoch, node->awaits_mode, node->view->myself->id.text,
        getpid(), node->view->myself->address.bus_port, supervisor_address(node->supervisor)->text,
        is_there ? server->info.pid : 0, is_there ? server->info.run_id : "", states[server->state],
        node->is_server_ready, failure.text, keys_is_purging(node->keys), verbs_stage_name(node),
        settings_text(node->settings, SETTING_CLUSTER_NODE_TIMEOUT),
        settings_text(node->given, SETTING_SHARDED_DATABASES));
    encode_text(node_pool(node), &request->reply, text);
    free(text);
    request_answer(request);
}

static bool read_epoch(struct slice text, int64_t *epoch, struct error *error)
{
    return (slice_to_integer(text, epoch) && *epoch >= 0) ||
           error_set(error, "the epoch must be a number");
}

static void answer_mode(struct node *node, struct request *request, const struct slice *arguments)
{
    enum node_mode mode;
    int64_t epoch;
    struct error error;
    bool is_done = (mode_find(arguments[0], &mode) ||
                    error_set(&error, "the mode is proxied, standby or native")) &&
                   read_epoch(arguments[1], &epoch, &error) &&
                   mode_change(node, mode, epoch, &error);
    subcall_conclude(node, request, is_done, &error);
}

static void answer_adopt(struct node *node, struct request *request, const struct slice *arguments)
{
    int64_t epoch;
    struct error error;
    bool is_done = read_epoch(arguments[0], &epoch, &error) &&
                   mode_adopt_table(node, epoch, arguments[1], &error);
    subcall_conclude(node, request, is_done, &error);
}

static void answer_set(struct node *node, struct request *request, const struct slice *arguments)
{
    if (arguments[1].length > LONGEST_SETTING) {
        request_fail(request, "ERR the value is too long");
        return;
    }
    char *name = memory_format("%.*s", SHOWN(arguments[0]));
    char *value = memory_format("%.*s", (int)arguments[1].length, arguments[1].data);
    struct error error;
    subcall_conclude(node, request, mode_set(node, name, value, &error), &error);
    free(value);
    free(name);
}

static const struct {
    const char *name;
    size_t argument_count;
    void (*answer)(struct node *node, struct request *request, const struct slice *arguments);
} controls[] = {
    {"status", 0, answer_status}, {"mode", 2, answer_mode},   {"adopt", 2, answer_adopt},
    {"set", 2, answer_set},       {"expect", 4, verb_expect}, {"pledge", 3, verb_pledge},
    {"hold", 1, verb_hold},       {"cede", 1, verb_cede},     {"take", 2, verb_take},
    {"release", 1, verb_release}, {"revoke", 3, verb_revoke}, {"settle", 0, verb_settle},
};

void control_command(struct node *node, struct request *request, const struct call *call)
{
    for (size_t index = 0; index < ARRAY_LENGTH(controls); index++) {
        if (call->count == 2 + controls[index].argument_count &&
            slice_is_word(call->arguments[1], controls[index].name)) {
            controls[index].answer(node, request, call->arguments + 2);
            return;
        }
    }
    request_fail(request, "ERR unknown subcommand or wrong number of arguments for 'keyway'");
}
