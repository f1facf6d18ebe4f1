/* keyway config: reads and changes the cluster-wide settings. */
#include <stdlib.h>
#include <strings.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/settings/settings.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/remote.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/health/roles.h"

enum {
    APPLY_PATIENCE_MS = 10000,
    /* The dashboard asks the masters, waits for the proxies and asks again before it answers. */
    SHARDING_PATIENCE_MS = 25000,
};

static bool print_settings(json_t *settings, const char *wanted, bool as_json, struct error *error)
{
    json_t *chosen = memory_require(json_object());
    const char *name;
    json_t *value;
    json_object_foreach (settings, name, value) {
        if (!wanted || strcasecmp(name, wanted) == 0)
            json_object_set(chosen, name, value);
    }

    bool found = json_object_size(chosen) > 0;
    enum setting_id id;
    if (!found) {
        if (!wanted || setting_find(SCOPE_CLUSTER, wanted, &id, error))
            error_format(error, "the dashboard does not have %s", wanted ? wanted : "settings");
    } else if (as_json) {
        terminal_json(chosen);
    } else {
        json_object_foreach (chosen, name, value) {
            const char *text = remote_text(chosen, name);
            if (wanted)
                terminal_line(stdout, "%s", text);
            else
                terminal_line(stdout, "%s %s", name, *text ? text : "\"\"");
        }
    }
    json_decref(chosen);
    return found && terminal_flush(error);
}

bool run_config_get(const struct arguments *arguments, struct error *error)
{
    struct remote remote;
    json_t *answer = NULL;
    if (remote_open(&remote, arguments, error))
        answer = remote_call(&remote, EVHTTP_REQ_GET, "/api/v1/config", NULL, error);
    bool printed = answer && print_settings(json_object_get(answer, "settings"),
                                            arguments->word_count ? arguments->words[0] : NULL,
                                            arguments->options[OPTION_JSON], error);
    json_decref(answer);
    remote_close(&remote);
    return printed;
}

/* Until a replica that is linked has been listed, it could not replace its master. */
static bool are_replicas_listed(const json_t *status, struct error *reason)
{
    size_t group_index, index;
    json_t *group, *server;
    json_array_foreach (json_object_get(status, "groups"), group_index, group) {
        json_array_foreach (json_object_get(group, "servers"), index, server) {
            if (strncmp(remote_text(server, "detail"), ROLES_UNLISTED, strlen(ROLES_UNLISTED)) == 0)
                return error_set(reason, "%s is %s", remote_text(server, "redis"),
                                 remote_text(server, "detail"));
        }
    }
    return true;
}

/* One that does not answer is told when it does. */
static bool are_nodes_current(const json_t *status, struct error *reason)
{
    size_t group_index, index;
    json_t *group, *server;
    json_array_foreach (json_object_get(status, "groups"), group_index, group) {
        json_array_foreach (json_object_get(group, "servers"), index, server) {
            if (json_is_false(json_object_get(server, "node_current")))
                return error_set(reason, "node %s has not applied it yet; see the dashboard's log",
                                 remote_text(server, "node"));
        }
    }
    return true;
}

static bool is_applied(struct remote *remote, long long epoch, bool awaits_listing,
                       struct error *reason)
{
    json_t *status = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, reason);
    if (!status)
        return false;
    bool applied = remote_number(status, "epoch") >= epoch ||
                   error_set(reason, "the dashboard has not seen it yet");
    size_t index;
    json_t *proxy;
    json_array_foreach (json_object_get(status, "proxies"), index, proxy) {
        if (remote_number(proxy, "epoch") < epoch)
            applied = error_set(reason, "proxy %s has not applied it yet; see that proxy's log",
                                remote_text(proxy, "addr"));
    }
    applied = applied && are_nodes_current(status, reason) &&
              (!awaits_listing || are_replicas_listed(status, reason));
    json_decref(status);
    return applied;
}

static bool await_applied(struct remote *remote, long long epoch, bool awaits_listing,
                          struct error *error)
{
    int64_t deadline = clock_now_ms() + APPLY_PATIENCE_MS;
    while (!is_applied(remote, epoch, awaits_listing, error)) {
        terminal_progress(error->text);
        if (clock_now_ms() > deadline || !interrupt_pause(error))
            return error_set(error, "the setting is stored as epoch %lld, but %s", epoch,
                             error->text);
    }
    return true;
}

/* MIGRATE without REPLACE leaves a key alone if a client has written it anew since. The key goes
 * through standard input, where redis-cli undoes its quoting. */
static void print_migration(const json_t *stranded)
{
    struct address from, to;
    struct error ignored;
    if (!address_parse(&from, remote_text(stranded, "found_on"), &ignored) ||
        !address_parse(&to, remote_text(stranded, "belongs_on"), &ignored))
        return;
    long long database = remote_number(stranded, "database");
    char *command = memory_format("MIGRATE %s %d %s %lld 5000", to.host, to.port,
                                  remote_text(stranded, "key"), database);
    char *word = terminal_shell_word(command);
    terminal_line(stdout, "printf '%%s\\n' %s | redis-cli -h %s -p %d -n %lld", word, from.host,
                  from.port, database);
    free(word);
    free(command);
}

/* False if the setting is stored but needs the operator's attention. */
static bool check_warning(const json_t *answer, struct error *error)
{
    const char *warning = remote_text(answer, "warning");
    size_t index;
    json_t *stranded;
    json_array_foreach (json_object_get(answer, "stranded"), index, stranded)
        print_migration(stranded);
    return !*warning || error_set(error, "the setting is stored as epoch %lld, but %s",
                                  remote_number(answer, "epoch"), warning);
}

static bool change_setting(struct remote *remote, const char *name, const char *value,
                           struct error *error)
{
    json_t *body = json_pack("{ss}", "value", value);
    if (!body)
        return error_set(error, "the value of %s is not UTF-8 text", name);
    char *encoded_name = memory_require(evhttp_encode_uri(name));
    char *path = memory_format("/api/v1/config/%s", encoded_name);
    if (strcasecmp(name, setting_name(SETTING_SHARDED_DATABASES)) == 0)
        remote->extra_ms = SHARDING_PATIENCE_MS;
    json_t *answer = remote_call(remote, EVHTTP_REQ_PUT, path, body, error);
    remote->extra_ms = 0;
    free(path);
    free(encoded_name);
    json_decref(body);
    if (!answer && remote->in_doubt)
        return error_set(error,
                         "%s; the change may have been applied, or may still be applied "
                         "later, so check it with keyway config get",
                         error->text);
    if (!answer)
        return false;
    long long epoch = remote_number(answer, "epoch");
    bool in_order = check_warning(answer, error);
    json_decref(answer);
    if (!in_order)
        return false;
    if (epoch < 1)
        return error_set(error, "the answer is not a Keyway dashboard's; check the URL");

    if (strcasecmp(name, setting_name(SETTING_ADMIN_TOKEN)) == 0)
        remote_set_token(remote, value);
    if (!await_applied(remote, epoch, strcasecmp(name, setting_name(SETTING_WRITE_ACKS)) == 0,
                       error))
        return false;
    terminal_line(stdout, "%s is %s (epoch %lld).", name, *value ? "set" : "removed", epoch);
    return true;
}

bool run_config_set(const struct arguments *arguments, struct error *error)
{
    struct remote remote;
    bool changed = remote_open(&remote, arguments, error) &&
                   change_setting(&remote, arguments->words[0], arguments->words[1], error);
    remote_close(&remote);
    return changed;
}
