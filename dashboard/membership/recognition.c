#include "dashboard/membership/recognition.h"

#include <stdio.h>

#include "dashboard/servers/listing.h"
#include "dashboard/transfer/envoy.h"

static bool read_keyway(const struct address *node, struct slice text,
                        struct topology_server *server, struct node_status *status,
                        struct error *error)
{
    if (!node_status_parse(status, text, node, error))
        return false;
    *server = (struct topology_server){.address = status->server, .node = *node};
    memcpy(server->node_id, status->id, sizeof(status->id));
    return true;
}

static void read_stock(struct channel *channel, struct slice id, struct topology_server *server,
                       struct node_status *status)
{
    const struct address *address = channel_address(channel);
    *server = (struct topology_server){.address = *address, .node = *address, .is_stock = true};
    snprintf(server->node_id, sizeof(server->node_id), "%.*s", (int)id.length, id.data);
    *status = (struct node_status){.mode = TOLD_NATIVE};
    struct reply reply;
    if (envoy_tell(channel, &reply, &(struct error){""}, "CONFIG GET cluster-node-timeout"))
        slice_to_integer(reply_at(reply.elements, 1).text, &status->node_timeout_ms);
}

/* A mark outlasts its node, so the node must confirm that this is its server. */
static bool follow_mark(struct channel *channel, const struct halt *halt,
                        struct topology_server *server, struct node_status *status,
                        struct error *error)
{
    struct reply reply;
    struct address node;
    if (!envoy_tell(channel, &reply, error, "ACL GETUSER " NODE_MARK_USER))
        return error_set(error, "it cannot be asked for its node: %s", error->text);
    struct slice pattern = reply_field(reply, "keys").text;
    slice_take_until(&pattern, '~');
    if (!node_read_neighbour(&node, pattern, channel_address(channel), error))
        return error_set(error, "it has no node, which every server needs in native mode; run it "
                                "under keyway-server, or restart it with cluster-enabled yes");
    struct channel *marked = envoy_open(&node, halt, error);
    bool is_read = marked && envoy_tell(marked, &reply, error, "KEYWAY STATUS") &&
                   read_keyway(&node, reply.text, server, status, error);
    channel_free(marked);
    if (!is_read || !envoy_tell(channel, &reply, error, "INFO server"))
        return error_set(error, "its node %s cannot be used: %s", node.text, error->text);
    server->address = *channel_address(channel);
    return slice_equal(listing_field(reply.text, "run_id"), slice_of(status->server_run_id)) ||
           error_set(error, "its node %s has another server now; run it under keyway-server",
                     node.text);
}

bool recognition_run(const struct address *address, const struct halt *halt,
                     struct topology_server *server, struct node_status *status,
                     struct error *error)
{
    struct channel *channel = envoy_open(address, halt, error);
    struct reply reply;
    bool is_known = true;
    if (channel && envoy_tell(channel, &reply, error, "KEYWAY STATUS"))
        is_known = read_keyway(channel_address(channel), reply.text, server, status, error);
    else if (!channel || !channel_check(channel, error))
        is_known = error_set(error, "it cannot be reached: %s", error->text);
    else if (envoy_tell(channel, &reply, error, "CLUSTER MYID") && cluster_id_is_valid(reply.text))
        read_stock(channel, reply.text, server, status);
    else
        is_known = follow_mark(channel, halt, server, status, error);
    channel_free(channel);
    return is_known;
}
