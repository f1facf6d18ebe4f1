/* The CLUSTER subcommands from which clients learn where each slot is served. */
#include "server/cluster/subcommand.h"

static void encode_endpoint(const struct subcall *call, const struct peer *peer)
{
    encode_header(call->pool, call->reply, '*', 4);
    encode_text(call->pool, call->reply, peer->address.ip);
    encode_header(call->pool, call->reply, ':', peer->address.port);
    encode_text(call->pool, call->reply, peer->id.text);
    encode_aggregate(call->pool, call->reply, call->protocol, '%', peer->hostname != NULL);
    if (peer->hostname)
        subcall_add_text(call, "hostname", peer->hostname);
}

static bool is_readable(const struct peer *replica)
{
    return !peer_is(replica, PEER_FAILED) && replica->offset > 0;
}

static void encode_range(const struct subcall *call, unsigned first, unsigned last)
{
    const struct peer *master = call->node->view->owners[first];
    int64_t count = 3;
    EACH_REPLICA (replica, master)
        count += is_readable(replica);
    encode_header(call->pool, call->reply, '*', count);
    encode_header(call->pool, call->reply, ':', first);
    encode_header(call->pool, call->reply, ':', last);
    encode_endpoint(call, master);
    EACH_REPLICA (replica, master) {
        if (is_readable(replica))
            encode_endpoint(call, replica);
    }
}

#define EACH_RUN(first, view)                                                                      \
    for (unsigned(first) = 0; (first) < SLOT_COUNT; (first) = view_run_end((view), first) + 1)

void cluster_slots(const struct subcall *call)
{
    const struct view *view = call->node->view;
    int64_t count = 0;
    EACH_RUN (first, view)
        count += view->owners[first] != NULL;
    encode_header(call->pool, call->reply, '*', count);
    EACH_RUN (first, view) {
        if (view->owners[first])
            encode_range(call, first, view_run_end(view, first));
    }
    request_answer(call->request);
}

static void encode_member(const struct subcall *call, const struct peer *peer)
{
    bool is_replica = peer_is(peer, PEER_REPLICA);
    const char *health = is_replica && peer->offset == 0 ? "loading" : "online";
    encode_aggregate(call->pool, call->reply, call->protocol, '%', peer->hostname ? 8 : 7);
    subcall_add_text(call, "id", peer->id.text);
    subcall_add_number(call, "port", peer->address.port);
    subcall_add_text(call, "ip", peer->address.ip);
    subcall_add_text(call, "endpoint", peer->address.ip);
    if (peer->hostname)
        subcall_add_text(call, "hostname", peer->hostname);
    subcall_add_text(call, "role", is_replica ? "replica" : "master");
    subcall_add_number(call, "replication-offset", (int64_t)peer->offset);
    subcall_add_text(call, "health", peer_is(peer, PEER_FAILED) ? "fail" : health);
}

static void encode_shard(const struct subcall *call, const struct peer *master)
{
    const struct view *view = call->node->view;
    int64_t bounds = 0, members = 1;
    SLOT_BITMAP_EACH (slot, peer_slots(master)) {
        slot = view_run_end(view, slot);
        bounds += 2;
    }
    EACH_REPLICA (replica, master)
        members++;

    encode_aggregate(call->pool, call->reply, call->protocol, '%', 2);
    encode_text(call->pool, call->reply, "slots");
    encode_header(call->pool, call->reply, '*', bounds);
    SLOT_BITMAP_EACH (slot, peer_slots(master)) {
        encode_header(call->pool, call->reply, ':', slot);
        slot = view_run_end(view, slot);
        encode_header(call->pool, call->reply, ':', slot);
    }
    encode_text(call->pool, call->reply, "nodes");
    encode_header(call->pool, call->reply, '*', members);
    encode_member(call, master);
    EACH_REPLICA (replica, master)
        encode_member(call, replica);
}

void cluster_shards(const struct subcall *call)
{
    const struct view *view = call->node->view;
    int64_t count = 0;
    for (size_t index = 0; index < view->peer_count; index++)
        count += peer_is(view->peers[index], PEER_MASTER);
    encode_header(call->pool, call->reply, '*', count);
    for (size_t index = 0; index < view->peer_count; index++) {
        if (peer_is(view->peers[index], PEER_MASTER))
            encode_shard(call, view->peers[index]);
    }
    request_answer(call->request);
}
