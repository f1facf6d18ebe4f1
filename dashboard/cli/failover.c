/* keyway failover: makes a replica its group's master. */
#include <limits.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/membership.h"
#include "dashboard/cli/terminal.h"

enum {
    PATIENCE_MS = 30000,        /* enough for another dashboard to take over */
    REPLICA_PATIENCE_MS = 1000, /* once it is down */
};

static const json_t *group_of(const json_t *status, int id)
{
    return remote_find(json_object_get(status, "groups"), id);
}

static const char *master_of(const json_t *group)
{
    return remote_text(json_array_get(json_object_get(group, "servers"), 0), "redis");
}

/* Returns the first status that shows the failover as over, or NULL. */
static json_t *await_end(struct remote *remote, int id, long long epoch, struct error *error)
{
    int64_t deadline_ms = clock_now_ms() + PATIENCE_MS;
    interrupt_defer();
    do {
        json_t *status = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, error);
        if (remote_number(status, "epoch") >= epoch &&
            !*remote_text(group_of(status, id), "failover"))
            return status;
        if (status)
            error_format(error, "it has not ended");
        json_decref(status);
    } while (clock_now_ms() < deadline_ms && interrupt_pause(error));
    error_format(error, "the failover has begun, but %s; see keyway status", error->text);
    return NULL;
}

static json_t *list_up(const json_t *group)
{
    json_t *awaited = memory_require(json_array());
    size_t index;
    json_t *server;
    json_array_foreach (json_object_get(group, "servers"), index, server) {
        if (strcmp(remote_text(server, "state"), "up") == 0)
            json_array_append(awaited, json_object_get(server, "redis"));
    }
    return awaited;
}

/* Also waits for the servers that were up in `before`, which may be NULL. */
static bool follow(struct remote *remote, int id, const json_t *before, const json_t *answer,
                   struct error *error)
{
    const char *master = remote_text(answer, "master");
    json_t *status = await_end(remote, id, remote_number(answer, "epoch"), error);
    if (!status)
        return false;
    const json_t *group = group_of(status, id);
    const char *detail = remote_text(group, "detail");
    bool is_done = strcmp(master_of(group), master) == 0 ||
                   error_set(error, "the failover was given up, and the master is %s: %s",
                             master_of(group), *detail ? detail : "see the dashboard's log");
    json_decref(status);
    if (!is_done)
        return false;
    json_t *awaited = memory_require(json_pack("[s]", master)), *others = list_up(before);
    is_done = membership_await_up(remote, id, awaited, MEMBERSHIP_DOWN_PATIENCE_MS, error) ||
              error_set(error, "%s is the master of group %d, but %s", master, id, error->text);
    /* That is no failure, or a script would try again and undo the failover. */
    if (is_done && !membership_await_up(remote, id, others, REPLICA_PATIENCE_MS, error))
        terminal_line(stderr, "keyway: %s", error->text);
    json_decref(awaited);
    json_decref(others);
    if (is_done)
        terminal_line(stdout, "%s is the master of group %d.", master, id);
    return is_done;
}

static bool fail_over(struct remote *remote, int id, const char *to, bool is_forced,
                      struct error *error)
{
    json_t *status = remote_call(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, error);
    if (!status)
        return false;
    remote_learn_dashboards(remote);
    const json_t *group = group_of(status, id);
    /* With "from", a request that is repeated does not undo the first. */
    json_t *body = json_pack("{ss* ss* sb}", "to", to, "from", group ? master_of(group) : NULL,
                             "force", is_forced);
    char *path = memory_format("/api/v1/groups/%d/failover", id);
    remote->extra_ms = MEMBERSHIP_PATIENCE_MS;
    json_t *answer = remote_call(remote, EVHTTP_REQ_POST, path, body, error);
    remote->extra_ms = 0;
    bool is_done = answer && follow(remote, id, is_forced ? NULL : group, answer, error);
    json_decref(answer);
    free(path);
    json_decref(body);
    json_decref(status);
    return is_done;
}

bool run_failover(const struct arguments *arguments, struct error *error)
{
    int id;
    struct address to;
    const char *named = arguments->options[OPTION_TO];
    if (!arguments_word_number(arguments->words[0], "a group's id", 1, INT_MAX, &id, error) ||
        (named && !address_parse(&to, named, error)))
        return false;
    struct remote remote;
    bool is_done =
        remote_open(&remote, arguments, error) &&
        fail_over(&remote, id, named ? to.text : NULL, arguments->options[OPTION_FORCE], error);
    remote_close(&remote);
    return is_done;
}
