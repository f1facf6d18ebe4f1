/* The CLUSTER subcommands that change which nodes there are, their roles and their epochs. */
#include <inttypes.h>
#include <stdio.h>

#include "server/bus/bus.h"
#include "server/cluster/errand.h"
#include "server/cluster/subcommand.h"
#include "server/gossip/orders.h"

static bool is_port(int64_t number)
{
    return number > 0 && number <= UINT16_MAX;
}

static bool meet(const struct subcall *call, struct error *error)
{
    const struct slice *arguments = call->arguments;
    int64_t port, bus_port;
    if (!slice_to_integer(arguments[1], &port))
        return error_set(error, "Invalid TCP base port specified: %.*s", SHOWN(arguments[1]));
    if (call->count < 3)
        bus_port = is_port(port) ? port + PEER_BUS_OFFSET : 0;
    else if (!slice_to_integer(arguments[2], &bus_port))
        return error_set(error, "Invalid TCP bus port specified: %.*s", SHOWN(arguments[2]));
    struct peer_address address = {.port = port, .bus_port = bus_port};
    if (!is_port(port) || !is_port(bus_port) || !peer_ip_parse(address.ip, arguments[0]))
        return error_set(error, "Invalid node address specified: %.*s:%.*s", SHOWN(arguments[0]),
                         SHOWN(arguments[1]));
    return order_meet(call->gossip, &address, error);
}

void cluster_meet(const struct subcall *call)
{
    struct error error;
    if (subcall_check_count(call, 3))
        subcall_conclude(call->node, call->request, meet(call, &error), &error);
}

void cluster_forget(const struct subcall *call)
{
    struct peer *peer = subcall_find_peer(call, call->arguments[0]);
    struct error error;
    if (peer)
        subcall_conclude(call->node, call->request, order_forget(call->gossip, peer, &error),
                         &error);
}

static void replicate(struct node *node, struct request *request,
                      const struct errand_subject *subject, bool has_keys)
{
    struct gossip *gossip = bus_gossip(node->bus);
    struct peer *master = gossip_find(gossip, slice_of(subject->id.text));
    struct error error;
    subcall_conclude(node, request,
                     master ? order_replicate(gossip, master, has_keys, &error)
                            : error_set(&error, "Unknown node %s", subject->id.text),
                     &error);
}

void cluster_replicate(const struct subcall *call)
{
    const struct peer *master = subcall_find_peer(call, call->arguments[0]);
    if (!master)
        return;
    struct errand_subject subject = {.id = master->id};
    if (peer_is(call->node->view->myself, PEER_MASTER))
        errand_look_for_keys(call->node, call->request, subject, replicate);
    else
        replicate(call->node, call->request, &subject, false);
}

void cluster_failover(const struct subcall *call)
{
    if (!subcall_check_count(call, 1))
        return;
    enum failover_manner manner = FAILOVER_IN_STEP;
    if (call->count == 1 && slice_is_word(call->arguments[0], "force")) {
        manner = FAILOVER_FORCE;
    } else if (call->count == 1 && slice_is_word(call->arguments[0], "takeover")) {
        manner = FAILOVER_TAKEOVER;
    } else if (call->count == 1) {
        request_fail(call->request, "ERR syntax error");
        return;
    }
    struct error error;
    subcall_conclude(call->node, call->request, order_failover(call->gossip, manner, &error),
                     &error);
}

static void reset(struct node *node, struct request *request, const struct errand_subject *subject,
                  bool has_keys)
{
    bool is_master = peer_is(node->view->myself, PEER_MASTER);
    if (is_master && has_keys) {
        request_fail(request,
                     "ERR CLUSTER RESET can't be called with master nodes containing keys");
        return;
    }
    order_reset(bus_gossip(node->bus), subject->is_hard);
    bus_settle(node->bus);
    if (is_master)
        request_answer_with(request, REPLY_OK);
    else
        errand_wipe(node, request);
}

void cluster_reset(const struct subcall *call)
{
    if (!subcall_check_count(call, 1))
        return;
    bool is_hard = call->count == 1 && slice_is_word(call->arguments[0], "hard");
    if (call->count == 1 && !is_hard && !slice_is_word(call->arguments[0], "soft"))
        request_fail(call->request, "ERR syntax error");
    else
        errand_look_for_keys(call->node, call->request, (struct errand_subject){.is_hard = is_hard},
                             reset);
}

void cluster_bumpepoch(const struct subcall *call)
{
    bool has_changed = order_bump_epoch(call->gossip);
    bus_settle(call->node->bus);
    char reply[64];
    snprintf(reply, sizeof(reply), "+%s %" PRIu64 "\r\n", has_changed ? "BUMPED" : "STILL",
             call->node->view->myself->config_epoch);
    request_answer_with(call->request, reply);
}

void cluster_set_config_epoch(const struct subcall *call)
{
    int64_t epoch;
    struct error error;
    if (!subcall_read_integer(call, call->arguments[0], &epoch))
        return;
    subcall_conclude(call->node, call->request,
                     epoch < 0
                         ? error_set(&error, "Invalid config epoch specified: %" PRId64, epoch)
                         : order_set_epoch(call->gossip, epoch, &error),
                     &error);
}

void cluster_saveconfig(const struct subcall *call)
{
    order_save(call->gossip);
    subcall_conclude(call->node, call->request, true, NULL);
}
