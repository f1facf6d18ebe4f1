/* keyway group: adds a group, removes one, or sets its weight. */
#include <limits.h>
#include <stdlib.h>

#include "common/memory.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/spares.h"
#include "dashboard/cli/membership.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/cli/vigil.h"

static bool adopt_group(struct remote *remote, const json_t *body, struct error *error)
{
    const json_t *servers = json_object_get(body, "servers");
    json_t *answer =
        vigil_call(remote, EVHTTP_REQ_POST, "/api/v1/groups", body, MEMBERSHIP_PATIENCE_MS, error);
    bool added = answer && membership_await(remote, answer, servers, error);
    if (added) {
        terminal_line(stdout, "Group %lld is up, with master %s and %zu replica%s.",
                      remote_number(answer, "group"), json_string_value(json_array_get(servers, 0)),
                      json_array_size(servers) - 1, json_array_size(servers) == 2 ? "" : "s");
        terminal_line(stdout, "To give it its share of the slots: %s rebalance%s",
                      terminal_program(), remote->finder ? remote->finder : "");
    }
    json_decref(answer);
    return added;
}

/* The directory stays locked until the servers are listed, so no other command takes them. */
static bool start_group(struct remote *remote, const struct arguments *arguments, json_t *body,
                        struct error *error)
{
    interrupt_defer();
    struct cluster cluster = {0};
    int ports[MANIFEST_MAX_SERVERS];
    bool ready = cluster_open(&cluster, arguments->options[OPTION_DIR], error) &&
                 cluster_prepare_servers(&cluster, error);
    int replicas = cluster.manifest.replicas;
    ready = ready &&
            arguments_number(arguments, OPTION_REPLICAS, 0, MANIFEST_MAX_SERVERS - 1, &replicas,
                             error) &&
            spares_provide(&cluster, ports, 1 + (size_t)replicas, error);
    for (int i = 0; ready && i <= replicas; i++)
        json_array_append_new(json_object_get(body, "servers"),
                              json_string(manifest_address(ports[i]).text));
    bool added = ready && adopt_group(remote, body, error);
    if (added)
        spares_await_nodes(&cluster, remote, ports, 1 + (size_t)replicas);
    cluster_close(&cluster);
    return added;
}

static bool describe_group(const struct arguments *arguments, json_t *body, struct error *error)
{
    if (arguments->word_count > 0 && arguments->options[OPTION_REPLICAS])
        return error_set(error, "give either --replicas, to start new servers, or the addresses "
                                "of running ones");
    if (arguments->word_count == 0 && !arguments->options[OPTION_DIR])
        return error_set(error, "name the group's servers, master first, or give --dir to have "
                                "new ones started on this machine");
    for (size_t i = 0; i < arguments->word_count; i++) {
        struct address address;
        if (!address_parse(&address, arguments->words[i], error))
            return false;
        json_array_append_new(json_object_get(body, "servers"), json_string(address.text));
    }
    int weight = 0;
    if (!arguments_number(arguments, OPTION_WEIGHT, 0, TOPOLOGY_WEIGHT_LIMIT, &weight, error))
        return false;
    if (arguments->options[OPTION_WEIGHT])
        json_object_set_new(body, "weight", json_integer(weight));
    return true;
}

bool run_group_add(const struct arguments *arguments, struct error *error)
{
    json_t *body = memory_require(json_pack("{s[]}", "servers"));
    struct remote remote = {0};
    bool added = describe_group(arguments, body, error) && remote_open(&remote, arguments, error) &&
                 (arguments->word_count > 0 ? adopt_group(&remote, body, error)
                                            : start_group(&remote, arguments, body, error));
    remote_close(&remote);
    json_decref(body);
    return added;
}

/* Returns the answer that says that the group is gone. */
static json_t *remove_group(struct remote *remote, const char *path, struct vigil_totals *totals,
                            struct error *error)
{
    for (;;) {
        json_t *answer =
            vigil_call(remote, EVHTTP_REQ_DELETE, path, NULL, MEMBERSHIP_PATIENCE_MS, error);
        if (!answer || json_is_array(json_object_get(answer, "removed")))
            return answer;
        bool moved =
            vigil_keep(remote, answer, "moves", VIGIL_DONE, totals, error) &&
            vigil_keep(remote, answer, "wait_for", VIGIL_ENDED, &(struct vigil_totals){0}, error);
        json_decref(answer);
        if (!moved)
            return NULL;
    }
}

static bool lists_port(const json_t *addresses, int port)
{
    size_t index;
    json_t *address;
    json_array_foreach (addresses, index, address) {
        if (json_is_string(address) &&
            strcmp(json_string_value(address), manifest_address(port).text) == 0)
            return true;
    }
    return false;
}

/* If the group went earlier, its servers are known only by having been emptied. */
static bool stop_servers(const char *path, const json_t *removed, struct error *error)
{
    interrupt_defer();
    struct cluster cluster = {0};
    bool stopped = cluster_open(&cluster, path, error), unknown = json_array_size(removed) == 0;
    for (size_t i = 0; stopped && i < cluster.manifest.member_count; i++) {
        struct member member = cluster.manifest.members[i];
        if (member.kind == MEMBER_SERVER && (unknown || lists_port(removed, member.port)))
            stopped = spares_retire(&cluster, member.port, unknown, error);
    }
    cluster_close(&cluster);
    return stopped ||
           error_set(error, "the group is removed, but not all its servers are stopped: %s",
                     error->text);
}

bool run_group_remove(const struct arguments *arguments, struct error *error)
{
    int id;
    if (!arguments_word_number(arguments->words[0], "a group's id", 1, INT_MAX, &id, error))
        return false;
    char *path = memory_format("/api/v1/groups/%d", id);
    struct remote remote;
    struct vigil_totals totals = {0};
    json_t *answer =
        remote_open(&remote, arguments, error) ? remove_group(&remote, path, &totals, error) : NULL;
    remote_close(&remote);
    free(path);
    if (!answer)
        return false;

    if (totals.slots > 0)
        vigil_print_totals(&totals, " to the other groups.");
    membership_print_warnings(answer);
    const json_t *removed = json_object_get(answer, "removed");
    const char *directory = arguments->options[OPTION_DIR];
    bool done = !directory || stop_servers(directory, removed, error);
    if (done)
        terminal_line(stdout, "Group %d %s removed.", id,
                      json_array_size(removed) ? "is" : "was already");
    json_decref(answer);
    return done;
}

bool run_group_weight(const struct arguments *arguments, struct error *error)
{
    int id, weight;
    if (!arguments_word_number(arguments->words[0], "a group's id", 1, INT_MAX, &id, error) ||
        !arguments_word_number(arguments->words[1], "a weight", 0, TOPOLOGY_WEIGHT_LIMIT, &weight,
                               error))
        return false;
    char *path = memory_format("/api/v1/groups/%d/weight", id);
    json_t *body = json_pack("{si}", "weight", weight), *answer = NULL;
    struct remote remote;
    if (remote_open(&remote, arguments, error))
        answer = vigil_call(&remote, EVHTTP_REQ_PUT, path, body, 0, error);
    remote_close(&remote);
    json_decref(body);
    free(path);
    if (!answer)
        return false;
    json_decref(answer);
    terminal_line(stdout, "Group %d has the weight %d, which the next rebalance applies.", id,
                  weight);
    return true;
}
