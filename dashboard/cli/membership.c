#include "dashboard/cli/membership.h"

#include "common/clock.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/terminal.h"

/* From best to worst. */
enum standing {
    STANDING_UP,
    STANDING_SYNCING,
    STANDING_DOWN,
};

static enum standing judge(const json_t *group, const char *address, struct error *reason)
{
    size_t index;
    json_t *server;
    json_array_foreach (json_object_get(group, "servers"), index, server) {
        const char *state = remote_text(server, "state");
        if (strcmp(remote_text(server, "redis"), address) != 0)
            continue;
        if (strcmp(state, "up") == 0)
            return STANDING_UP;
        error_format(reason, "%s is %s: %s", address, state, remote_text(server, "detail"));
        const json_t *master = json_array_get(json_object_get(group, "servers"), 0);
        return strcmp(state, "syncing") == 0 && strcmp(remote_text(master, "state"), "down") != 0
                   ? STANDING_SYNCING
                   : STANDING_DOWN;
    }
    error_format(reason, "the status does not list %s", address);
    return STANDING_DOWN;
}

static enum standing look(struct remote *remote, long long id, const json_t *servers,
                          struct error *reason)
{
    json_t *status = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, reason);
    if (!status)
        return STANDING_DOWN;
    const json_t *group = remote_find(json_object_get(status, "groups"), id);
    enum standing worst = STANDING_UP;
    for (size_t i = 0; i < json_array_size(servers); i++) {
        struct error own;
        enum standing standing = judge(group, json_string_value(json_array_get(servers, i)), &own);
        if (standing > worst) {
            worst = standing;
            *reason = own;
        }
    }
    json_decref(status);
    return worst;
}

bool membership_await_up(struct remote *remote, long long id, const json_t *servers,
                         int patience_ms, struct error *error)
{
    interrupt_defer();
    int64_t deadline = clock_now_ms() + patience_ms;
    for (enum standing standing; (standing = look(remote, id, servers, error)) != STANDING_UP;) {
        if (standing == STANDING_SYNCING)
            deadline = clock_now_ms() + patience_ms;
        terminal_progress(error->text);
        if (clock_now_ms() > deadline || !interrupt_pause(error))
            return error_set(error, "%s%s", interrupt_seen() ? "the wait for its servers was " : "",
                             error->text);
    }
    return true;
}

bool membership_await(struct remote *remote, const json_t *answer, const json_t *servers,
                      struct error *error)
{
    long long id = remote_number(answer, "group");
    if (id < 1)
        return error_set(error, "the answer is not a Keyway dashboard's; check the URL");
    /* They may have been named by their nodes. */
    if (json_is_array(json_object_get(answer, "servers")))
        servers = json_object_get(answer, "servers");
    return membership_await_up(remote, id, servers, MEMBERSHIP_DOWN_PATIENCE_MS, error) ||
           error_set(error, "group %lld is stored with its new servers, but %s", id, error->text);
}

void membership_print_warnings(const json_t *answer)
{
    size_t index;
    json_t *warning;
    json_array_foreach (json_object_get(answer, "warnings"), index, warning) {
        if (json_is_string(warning))
            terminal_line(stderr, "keyway: %s", json_string_value(warning));
    }
}
