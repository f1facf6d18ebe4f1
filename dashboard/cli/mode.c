#include "dashboard/cli/mode.h"

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/membership.h"
#include "dashboard/cli/terminal.h"

enum {
    PATIENCE_MS = 45000,      /* enough for another dashboard to take over */
    HEALTH_PATIENCE_MS = 5000 /* for the replicas to turn to their masters' other ports */
};

/* Returns the first status that shows the switch as over, or NULL. */
static json_t *await_end(struct remote *remote, long long epoch, struct error *error)
{
    int64_t deadline_ms = clock_now_ms() + PATIENCE_MS;
    do {
        json_t *status = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, error);
        const json_t *progress = json_object_get(status, "switch");
        if (remote_number(status, "epoch") >= epoch && !json_is_object(progress))
            return status;
        if (status)
            error_format(error, "it is still %s", remote_text(progress, "step"));
        if (json_is_object(progress))
            terminal_progress(remote_text(progress, "step"));
        json_decref(status);
    } while (clock_now_ms() < deadline_ms && interrupt_pause(error));
    error_format(error,
                 "the switch has begun, and the leading dashboard will finish or undo it, but %s; "
                 "see keyway status",
                 error->text);
    return NULL;
}

/* The switch is made whatever comes of this, so it only warns. */
static void await_health(struct remote *remote)
{
    int64_t deadline_ms = clock_now_ms() + HEALTH_PATIENCE_MS;
    struct error ignored;
    do {
        json_t *status = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, &ignored);
        bool is_healthy = remote_flag(status, "healthy");
        json_decref(status);
        if (is_healthy)
            return;
        terminal_progress("Waiting for the replicas");
    } while (clock_now_ms() < deadline_ms && interrupt_pause(&ignored));
    terminal_line(stderr, "keyway: the cluster is not healthy; see keyway status");
}

static bool follow(struct remote *remote, enum topology_mode mode, long long epoch,
                   struct error *error)
{
    interrupt_defer();
    json_t *status = await_end(remote, epoch, error);
    if (!status)
        return false;
    const char *failure = remote_text(status, "switch_failure");
    bool is_done =
        strcmp(remote_text(status, "mode"), topology_mode_name(mode)) == 0 ||
        error_set(error, "the switch was undone, and the mode is still %s: %s",
                  remote_text(status, "mode"), *failure ? failure : "see the dashboard's log");
    json_decref(status);
    if (is_done)
        await_health(remote);
    return is_done;
}

static void print_reasons(const json_t *refusal)
{
    const json_t *reasons = json_object_get(refusal, "reasons");
    for (size_t i = 0; json_array_size(reasons) > 1 && i < json_array_size(reasons); i++) {
        const char *reason = json_string_value(json_array_get(reasons, i));
        terminal_line(stderr, "keyway: %s", reason ? reason : "");
    }
}

bool mode_switch(struct remote *remote, enum topology_mode mode, struct error *error)
{
    remote_learn_dashboards(remote);
    json_t *body = memory_require(json_pack("{ss}", "mode", topology_mode_name(mode)));
    remote->extra_ms = MEMBERSHIP_PATIENCE_MS;
    json_t *answer = remote_call(remote, EVHTTP_REQ_POST, "/api/v1/mode", body, error);
    remote->extra_ms = 0;
    json_decref(body);
    if (!answer) {
        print_reasons(remote->refusal);
        if (remote->in_doubt)
            error_format(error, "%s; the switch may have begun, so see keyway status", error->text);
        return false;
    }
    membership_print_warnings(answer);
    bool is_done =
        remote->status == HTTP_OK || follow(remote, mode, remote_number(answer, "epoch"), error);
    json_decref(answer);
    return is_done;
}

bool run_mode(const struct arguments *arguments, struct error *error)
{
    enum topology_mode mode;
    if (!topology_mode_parse(slice_of(arguments->words[0]), &mode))
        return error_set(error, "the mode must be proxied or native, not \"%s\"",
                         arguments->words[0]);
    struct remote remote;
    bool is_done = remote_open(&remote, arguments, error) && mode_switch(&remote, mode, error);
    remote_close(&remote);
    if (is_done)
        terminal_line(stdout, "The cluster is in %s mode.", topology_mode_name(mode));
    return is_done;
}
