/* keyway server: adds a replica to a group, or removes one. */
#include <limits.h>
#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/membership.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/cli/vigil.h"

static bool add_server(struct remote *remote, int id, const struct address *address,
                       struct error *error)
{
    char *path = memory_format("/api/v1/groups/%d/servers", id);
    json_t *body = json_pack("{ss}", "server", address->text);
    json_t *servers = json_pack("[s]", address->text);
    json_t *answer = vigil_call(remote, EVHTTP_REQ_POST, path, body, MEMBERSHIP_PATIENCE_MS, error);
    bool added = answer && membership_await(remote, answer, servers, error);
    if (added)
        terminal_line(stdout, "%s is a replica in group %d, and in sync.", address->text, id);
    json_decref(answer);
    json_decref(servers);
    json_decref(body);
    free(path);
    return added;
}

bool run_server_add(const struct arguments *arguments, struct error *error)
{
    int id;
    struct address address;
    if (!arguments_word_number(arguments->words[0], "a group's id", 1, INT_MAX, &id, error) ||
        !address_parse(&address, arguments->words[1], error))
        return false;
    struct remote remote;
    bool added = remote_open(&remote, arguments, error) && add_server(&remote, id, &address, error);
    remote_close(&remote);
    return added;
}

bool run_server_remove(const struct arguments *arguments, struct error *error)
{
    struct address address;
    if (!address_parse(&address, arguments->words[0], error))
        return false;
    char *encoded = memory_require(evhttp_encode_uri(address.text));
    char *path = memory_format("/api/v1/servers/%s", encoded);
    struct remote remote;
    json_t *answer = NULL;
    if (remote_open(&remote, arguments, error))
        answer = vigil_call(&remote, EVHTTP_REQ_DELETE, path, NULL, MEMBERSHIP_PATIENCE_MS, error);
    remote_close(&remote);
    free(path);
    free(encoded);
    if (!answer)
        return false;
    membership_print_warnings(answer);
    terminal_line(stdout, "%s is removed. %s", address.text,
                  json_is_true(json_object_get(answer, "reset"))
                      ? "A node that is reset drops its copy of the keys."
                      : "It keeps its copy of the keys.");
    json_decref(answer);
    return true;
}
