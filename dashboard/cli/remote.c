#include "dashboard/cli/remote.h"

#include <ctype.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/directory.h"
#include "dashboard/cli/local/discovery.h"
#include "dashboard/cli/terminal.h"

enum {
    STATUS_ACCEPTED = 202,
    STATUS_TEMPORARY_REDIRECT = 307,
    STATUS_UNAUTHORIZED = 401,
    REDIRECT_LIMIT = 4,
    BUSY_PATIENCE_MS = 5000,
};

/* Returns its index, which is the count if there is no room for it. */
static size_t add_dashboard(struct remote *remote, const struct address *address)
{
    size_t index = 0;
    while (index < remote->dashboard_count && !address_equal(&remote->dashboards[index], address))
        index++;
    if (index == remote->dashboard_count && index < ARRAY_LENGTH(remote->dashboards))
        remote->dashboards[remote->dashboard_count++] = *address;
    return index;
}

void remote_add_port(struct remote *remote, int port)
{
    struct address address = manifest_address(port);
    add_dashboard(remote, &address);
}

void remote_learn_dashboards(struct remote *remote)
{
    struct error ignored;
    json_t *status = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, &ignored);
    size_t index;
    json_t *dashboard;
    json_array_foreach (json_object_get(status, "dashboards"), index, dashboard) {
        struct address address;
        if (http_parse_url(&address, remote_text(dashboard, "url"), &ignored))
            add_dashboard(remote, &address);
    }
    json_decref(status);
}

void remote_set_token(struct remote *remote, const char *token)
{
    free(remote->token);
    remote->token = *token ? memory_copy_text(token) : NULL;
}

/* Only dashboards that run from the directory count: while it is down, another cluster may be
 * using its ports. */
static bool find_in_directory(struct remote *remote, const struct directory *directory,
                              struct error *error)
{
    struct process_set running = {0};
    bool found = discovery_find_all(&running, directory, error);
    for (size_t i = 0; i < running.count; i++) {
        if (running.items[i].member.kind == MEMBER_DASHBOARD)
            remote_add_port(remote, running.items[i].member.port);
    }
    process_set_free(&running);
    if (!found)
        return false;
    if (remote->dashboard_count == 0)
        return error_set(error, "no dashboard is running in %s; start it with: %s up --dir %s",
                         directory->path, terminal_program(), directory->shell_word);

    /* Without a readable topology the dashboards may still answer, or will ask for the token. */
    struct error cause;
    struct topology *topology = directory_read_topology(directory, &cause);
    if (topology)
        remote_set_token(remote, settings_text(topology->settings, SETTING_ADMIN_TOKEN));
    else
        remote->token_failure = memory_copy_text(cause.text);
    topology_release(topology);
    return true;
}

bool remote_open(struct remote *remote, const struct arguments *arguments, struct error *error)
{
    *remote = (struct remote){0};
    const char *url = arguments->options[OPTION_DASHBOARD];
    if (arguments->options[OPTION_DIR]) {
        if (url)
            return error_set(error, "give either --dir or --dashboard, not both");
        struct directory directory;
        bool found = directory_open(&directory, arguments->options[OPTION_DIR], error) &&
                     find_in_directory(remote, &directory, error);
        directory_close(&directory);
        if (!found)
            return false;
    } else if (url || (url = arguments_environment("KEYWAY_DASHBOARD"))) {
        if (!http_parse_url(&remote->dashboards[remote->dashboard_count++], url, error))
            return false;
    } else {
        remote_add_port(remote, MANIFEST_DASHBOARD_PORT);
    }

    enum option_id finder = arguments->options[OPTION_DIR] ? OPTION_DIR : OPTION_DASHBOARD;
    if (arguments->options[finder]) {
        char *word = terminal_shell_word(arguments->options[finder]);
        remote->finder = memory_format(" --%s %s", arguments_option_name(finder), word);
        free(word);
    }

    const char *token = arguments_environment("KEYWAY_TOKEN");
    for (const char *next = token; next && *next; next++) {
        if (iscntrl((unsigned char)*next))
            return error_set(error, "KEYWAY_TOKEN holds a line break or another control "
                                    "character; set it to the admin-token alone");
    }
    if (token)
        remote_set_token(remote, token);
    return true;
}

void remote_close(struct remote *remote)
{
    free(remote->token);
    free(remote->token_failure);
    free(remote->finder);
    json_decref(remote->refusal);
}

static bool ask_leader(struct http_request *request, struct http_response *response,
                       struct error *error)
{
    for (int redirects = 0; redirects <= REDIRECT_LIMIT; redirects++) {
        if (!http_exchange(request, response, error))
            return false;
        if (response->status != STATUS_TEMPORARY_REDIRECT || !response->redirect.port)
            return true;
        json_decref(response->body);
        request->server = response->redirect;
    }
    return error_set(error, "the dashboards do not agree on a leader; try again");
}

static void explain_refusal(const struct remote *remote, const struct http_request *request,
                            const struct http_response *response, struct error *error)
{
    const char *cause = remote_text(response->body, "error");
    if (response->status == STATUS_UNAUTHORIZED && !request->token && remote->token_failure)
        error_format(error,
                     "the dashboard at http://%s needs a token, and the directory's cannot be "
                     "read: %s. Set KEYWAY_TOKEN to the cluster's admin-token",
                     request->server.text, remote->token_failure);
    else if (response->status == STATUS_UNAUTHORIZED)
        error_format(error,
                     "the dashboard at http://%s %s; set KEYWAY_TOKEN to the cluster's admin-token",
                     request->server.text, request->token ? "refused the token" : "needs a token");
    else if (*cause)
        error_format(error, "%s", cause);
    else
        error_format(error, "http://%s does not answer like a Keyway dashboard (HTTP status %d)",
                     request->server.text, response->status);
}

json_t *remote_try(struct remote *remote, enum evhttp_cmd_type method, const char *path,
                   const json_t *body, struct error *error)
{
    remote->status = 0;
    json_decref(remote->refusal);
    remote->refusal = NULL;
    for (size_t i = 0; i < remote->dashboard_count; i++) {
        size_t index = (remote->preferred + i) % remote->dashboard_count;
        struct http_request request = {remote->dashboards[index], method, path, remote->token, body,
                                       remote->extra_ms};
        struct http_response response;
        if (!ask_leader(&request, &response, error)) {
            remote->in_doubt |= response.in_doubt;
            /* A dashboard answered, so its leader has only just gone. */
            if (!address_equal(&request.server, &remote->dashboards[index]))
                remote->status = HTTP_SERVUNAVAIL;
            continue;
        }
        remote->status = response.status;
        if ((response.status == HTTP_OK || response.status == STATUS_ACCEPTED) && response.body) {
            size_t answerer = add_dashboard(remote, &request.server);
            remote->preferred = answerer < remote->dashboard_count ? answerer : index;
            return response.body;
        }
        explain_refusal(remote, &request, &response, error);
        json_decref(remote->refusal);
        remote->refusal = response.body;
        if (response.status != HTTP_SERVUNAVAIL)
            break;
    }
    return NULL;
}

json_t *remote_call(struct remote *remote, enum evhttp_cmd_type method, const char *path,
                    const json_t *body, struct error *error)
{
    int64_t started = clock_now_ms(), deadline = started + BUSY_PATIENCE_MS;
    for (;;) {
        json_t *answer = remote_try(remote, method, path, body, error);
        /* No dashboard has refused, so the one that is named as the leader is away. */
        if (remote->status == HTTP_SERVUNAVAIL && !remote->refusal)
            deadline = started + REMOTE_ELECTION_PATIENCE_MS;
        if (answer || remote->status != HTTP_SERVUNAVAIL || clock_now_ms() > deadline ||
            !interrupt_pause(error))
            return answer;
    }
}

const char *remote_text(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

long long remote_number(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

bool remote_flag(const json_t *object, const char *name)
{
    return json_is_true(json_object_get(object, name));
}

json_t *remote_find(const json_t *list, long long id)
{
    size_t index;
    json_t *item;
    json_array_foreach (list, index, item) {
        if (remote_number(item, "id") == id)
            return item;
    }
    return NULL;
}
