#include "server/cluster/subcommand.h"

#include "server/bus/bus.h"
#include "server/cluster/commands.h"

static void cluster_help(const struct subcall *call);

static const struct subcommand {
    const char *name;
    void (*run)(const struct subcall *call);
    bool changes_table;
    const char *arguments, *help;
} subcommands[] = {
    /* clang-format off */
    {"ADDSLOTS", cluster_addslots, true, " <slot> [<slot> ...]",
     "Take slots that have no owner."},
    {"ADDSLOTSRANGE", cluster_addslotsrange, true, " <first> <last> [<first> <last> ...]",
     "Take ranges of slots that have no owner."},
    {"BUMPEPOCH", cluster_bumpepoch, true, "",
     "Take the highest config epoch, without a vote."},
    {"COUNT-FAILURE-REPORTS", cluster_count_failure_reports, false, " <node-id>",
     "Count the masters that say that a node is failing."},
    {"COUNTKEYSINSLOT", cluster_countkeysinslot, false, " <slot>",
     "Count this node's keys of a slot."},
    {"DELSLOTS", cluster_delslots, true, " <slot> [<slot> ...]",
     "Forget who owns slots."},
    {"DELSLOTSRANGE", cluster_delslotsrange, true, " <first> <last> [<first> <last> ...]",
     "Forget who owns ranges of slots."},
    {"FAILOVER", cluster_failover, true, " [FORCE|TAKEOVER]",
     "Have this replica replace its master."},
    {"FLUSHSLOTS", cluster_flushslots, true, "",
     "Give up all slots of this node, which must be empty."},
    {"FORGET", cluster_forget, true, " <node-id>",
     "Drop a node from this one's table."},
    {"GETKEYSINSLOT", cluster_getkeysinslot, false, " <slot> <count>",
     "List some of this node's keys of a slot."},
    {"INFO", cluster_info, false, "",
     "Show the cluster's state and this node's counts."},
    {"KEYSLOT", cluster_keyslot, false, " <key>",
     "Show which slot a key is in."},
    {"LINKS", cluster_links, false, "",
     "List the bus's connections with other nodes."},
    {"MEET", cluster_meet, true, " <ip> <port> [<bus-port>]",
     "Join the cluster of another node."},
    {"MYID", cluster_myid, false, "",
     "Show this node's id."},
    {"NODES", cluster_nodes, false, "",
     "Show this node's table, with a line for each node."},
    {"REPLICAS", cluster_replicas, false, " <node-id>",
     "Show the lines of a master's replicas."},
    {"REPLICATE", cluster_replicate, true, " <node-id>",
     "Become a replica of a master."},
    {"RESET", cluster_reset, true, " [HARD|SOFT]",
     "Leave the cluster. HARD also takes a new id."},
    {"SAVECONFIG", cluster_saveconfig, false, "",
     "Write the table to disk."},
    {"SET-CONFIG-EPOCH", cluster_set_config_epoch, true, " <epoch>",
     "Give a new node its first config epoch."},
    {"SETSLOT", cluster_setslot, true,
     " <slot> (IMPORTING <node-id>|MIGRATING <node-id>|NODE <node-id>|STABLE)",
     "Begin, finish or call off the migration of a slot."},
    {"SHARDS", cluster_shards, false, "",
     "List each master with its slots and its replicas."},
    {"SLAVES", cluster_replicas, false, " <node-id>",
     "The older name of REPLICAS."},
    {"SLOTS", cluster_slots, false, "",
     "List each range of slots with the nodes that serve it."},
    {"HELP", cluster_help, false, "",
     "Show this list."},
    /* clang-format on */
};

static void encode_line(const struct subcall *call, const char *start, const char *end)
{
    char *line = memory_format("+%s%s\r\n", start, end);
    rope_copy(call->pool, call->reply, slice_of(line));
    free(line);
}

static void cluster_help(const struct subcall *call)
{
    encode_header(call->pool, call->reply, '*', 1 + 2 * ARRAY_LENGTH(subcommands));
    encode_line(call, "CLUSTER", " <subcommand> [<argument> ...], of which there are these:");
    for (size_t index = 0; index < ARRAY_LENGTH(subcommands); index++) {
        encode_line(call, subcommands[index].name, subcommands[index].arguments);
        encode_line(call, "    ", subcommands[index].help);
    }
    request_answer(call->request);
}

void subcall_conclude(struct node *node, struct request *request, bool is_done,
                      const struct error *error)
{
    bus_settle(node->bus);
    if (is_done)
        request_answer_with(request, REPLY_OK);
    else
        request_fail(request, "ERR %s", error->text);
}

struct peer *subcall_find_peer(const struct subcall *call, struct slice id)
{
    struct peer *peer = gossip_find(call->gossip, id);
    if (!peer)
        request_fail(call->request, "ERR Unknown node %.*s", SHOWN(id));
    return peer;
}

bool subcall_read_integer(const struct subcall *call, struct slice text, int64_t *number)
{
    if (slice_to_integer(text, number))
        return true;
    request_fail(call->request, "ERR value is not an integer or out of range");
    return false;
}

bool subcall_check_count(const struct subcall *call, size_t most)
{
    if (call->count <= most)
        return true;
    request_fail(
        call->request,
        "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try CLUSTER HELP.",
        SHOWN(call->name));
    return false;
}

void subcall_add_text(const struct subcall *call, const char *name, const char *value)
{
    encode_text(call->pool, call->reply, name);
    encode_text(call->pool, call->reply, value);
}

void subcall_add_number(const struct subcall *call, const char *name, int64_t value)
{
    encode_text(call->pool, call->reply, name);
    encode_header(call->pool, call->reply, ':', value);
}

void subcall_answer_number(const struct subcall *call, int64_t number)
{
    encode_header(call->pool, call->reply, ':', number);
    request_answer(call->request);
}

void cluster_command(struct node *node, struct request *request, const struct call *call,
                     int protocol)
{
    struct subcall subcall = {.node = node,
                              .gossip = bus_gossip(node->bus),
                              .request = request,
                              .name = call->arguments[1],
                              .arguments = call->arguments + 2,
                              .count = call->count - 2,
                              .protocol = protocol,
                              .pool = node_pool(node),
                              .reply = &request->reply};
    const struct subcommand *found = NULL;
    for (size_t index = 0; index < ARRAY_LENGTH(subcommands); index++) {
        if (slice_is_word(subcall.name, subcommands[index].name))
            found = &subcommands[index];
    }
    if (!found)
        request_fail(request, "ERR unknown subcommand '%.*s'. Try CLUSTER HELP.",
                     SHOWN(subcall.name));
    else if (found->changes_table && node->mode != NODE_NATIVE)
        request_fail(request, "ERR the dashboard is in charge of this node's slots and role; use "
                              "the keyway command, or first run `keyway mode native`");
    else
        found->run(&subcall);
}
