#include "dashboard/cli/client.h"

#include <ctype.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/directory.h"
#include "dashboard/cli/local/process.h"

enum {
    STATUS_TEMPORARY_REDIRECT = 307,
    STATUS_UNAUTHORIZED = 401,
    REDIRECT_LIMIT = 4,
    ELECTION_PATIENCE_MS = 5000,
};

void client_add_port(struct client *client, int port)
{
    if (client->dashboard_count < ARRAY_LENGTH(client->dashboards))
        client->dashboards[client->dashboard_count++] = manifest_address(port);
}

void client_set_token(struct client *client, const char *token)
{
    free(client->token);
    client->token = *token ? memory_copy_text(token) : NULL;
}

/* Only dashboards that run from the directory count: while it is down, another cluster may be
 * using its ports. */
static bool find_in_directory(struct client *client, const struct directory *directory,
                              struct error *error)
{
    struct process_set running = {0};
    bool found = process_set_discover(&running, directory, error);
    for (size_t i = 0; i < running.count; i++) {
        if (running.items[i].member.kind == MEMBER_DASHBOARD)
            client_add_port(client, running.items[i].member.port);
    }
    process_set_free(&running);
    if (!found)
        return false;
    if (client->dashboard_count == 0)
        return error_set(error, "no dashboard is running in %s; start it with: keyway up --dir %s",
                         directory->path, directory->shell_word);

    /* Without a readable topology the dashboards may still answer, or will ask for the token. */
    struct error ignored;
    struct topology *topology = directory_read_topology(directory, &ignored);
    if (topology)
        client_set_token(client, settings_text(topology->settings, SETTING_ADMIN_TOKEN));
    topology_release(topology);
    return true;
}

static const char *from_environment(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

bool client_open(struct client *client, const struct arguments *arguments, struct error *error)
{
    *client = (struct client){0};
    const char *url = arguments->options[OPTION_DASHBOARD];
    if (arguments->options[OPTION_DIR]) {
        if (url)
            return error_set(error, "give either --dir or --dashboard, not both");
        struct directory directory;
        bool found = directory_open(&directory, arguments->options[OPTION_DIR], error) &&
                     find_in_directory(client, &directory, error);
        directory_close(&directory);
        if (!found)
            return false;
    } else if (url || (url = from_environment("KEYWAY_DASHBOARD"))) {
        if (!http_parse_url(&client->dashboards[client->dashboard_count++], url, error))
            return false;
    } else {
        client_add_port(client, MANIFEST_DASHBOARD_PORT);
    }

    const char *token = from_environment("KEYWAY_TOKEN");
    for (const char *next = token; next && *next; next++) {
        if (iscntrl((unsigned char)*next))
            return error_set(error, "KEYWAY_TOKEN holds a line break or another control "
                                    "character; set it to the admin-token alone");
    }
    if (token)
        client_set_token(client, token);
    return true;
}

void client_close(struct client *client)
{
    free(client->token);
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

static void explain_refusal(const struct http_request *request,
                            const struct http_response *response, struct error *error)
{
    const char *cause = client_text(response->body, "error");
    if (response->status == STATUS_UNAUTHORIZED)
        error_format(error,
                     "the dashboard at http://%s %s; set KEYWAY_TOKEN to the cluster's admin-token",
                     request->server.text, request->token ? "refused the token" : "needs a token");
    else if (*cause)
        error_format(error, "%s", cause);
    else
        error_format(error, "http://%s does not answer like a Keyway dashboard (HTTP status %d)",
                     request->server.text, response->status);
}

json_t *client_try(struct client *client, enum evhttp_cmd_type method, const char *path,
                   const json_t *body, struct error *error)
{
    client->status = 0;
    for (size_t i = 0; i < client->dashboard_count; i++) {
        size_t index = (client->preferred + i) % client->dashboard_count;
        struct http_request request = {client->dashboards[index], method, path, client->token,
                                       body};
        struct http_response response;
        if (!ask_leader(&request, &response, error)) {
            /* A dashboard answered, so its leader has only just gone. */
            if (!address_equal(&request.server, &client->dashboards[index]))
                client->status = HTTP_SERVUNAVAIL;
            continue;
        }
        client->status = response.status;
        if (response.status == HTTP_OK && response.body) {
            client->preferred = index;
            return response.body;
        }
        explain_refusal(&request, &response, error);
        json_decref(response.body);
        if (response.status != HTTP_SERVUNAVAIL)
            break;
    }
    return NULL;
}

json_t *client_call(struct client *client, enum evhttp_cmd_type method, const char *path,
                    const json_t *body, struct error *error)
{
    int64_t deadline = clock_now_ms() + ELECTION_PATIENCE_MS;
    for (;;) {
        json_t *answer = client_try(client, method, path, body, error);
        if (answer || client->status != HTTP_SERVUNAVAIL || clock_now_ms() > deadline ||
            !interrupt_pause(error))
            return answer;
    }
}

const char *client_text(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

long long client_number(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

bool client_flag(const json_t *object, const char *name)
{
    return json_is_true(json_object_get(object, name));
}
