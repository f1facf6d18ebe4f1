/* The CLUSTER subcommands that describe nodes and links. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "server/bus/bus.h"
#include "server/bus/wiring.h"
#include "server/cluster/subcommand.h"
#include "server/gossip/table.h"

static void add_field(const struct subcall *call, struct rope *text, const char *name,
                      uint64_t value)
{
    char line[128];
    snprintf(line, sizeof(line), "%s:%" PRIu64 "\r\n", name, value);
    rope_copy(call->pool, text, slice_of(line));
}

static void add_traffic(const struct subcall *call, struct rope *text, const uint64_t *counts,
                        const char *direction)
{
    char name[64];
    uint64_t total = 0;
    for (enum message_type type = 0; type < MESSAGE_TYPE_COUNT; type++) {
        snprintf(name, sizeof(name), "cluster_stats_messages_%s_%s", message_type_name(type),
                 direction);
        if (counts[type] > 0)
            add_field(call, text, name, counts[type]);
        total += counts[type];
    }
    snprintf(name, sizeof(name), "cluster_stats_messages_%s", direction);
    add_field(call, text, name, total);
}

void cluster_info(const struct subcall *call)
{
    const struct view *view = call->node->view;
    uint64_t assigned = 0, suspect = 0, failed = 0, size = 0;
    for (size_t index = 0; index < view->peer_count; index++) {
        const struct peer *peer = view->peers[index];
        assigned += peer->slot_count;
        size += peer->slot_count > 0;
        if (peer_is(peer, PEER_FAILED))
            failed += peer->slot_count;
        else if (peer_is(peer, PEER_SUSPECT))
            suspect += peer->slot_count;
    }
    struct rope text = {0};
    rope_copy(call->pool, &text,
              slice_of(view->is_ok ? "cluster_state:ok\r\n" : "cluster_state:fail\r\n"));
    add_field(call, &text, "cluster_slots_assigned", assigned);
    add_field(call, &text, "cluster_slots_ok", assigned - suspect - failed);
    add_field(call, &text, "cluster_slots_pfail", suspect);
    add_field(call, &text, "cluster_slots_fail", failed);
    add_field(call, &text, "cluster_known_nodes", view->peer_count);
    add_field(call, &text, "cluster_size", size);
    add_field(call, &text, "cluster_current_epoch", view->current_epoch);
    add_field(call, &text, "cluster_my_epoch", peer_head(view->myself)->config_epoch);
    add_traffic(call, &text, gossip_counts(call->gossip)->sent, "sent");
    add_traffic(call, &text, gossip_counts(call->gossip)->received, "received");
    add_field(call, &text, "total_cluster_links_buffer_limit_exceeded",
              bus_overflow_count(call->node->bus));
    encode_verbatim(call->pool, call->reply, call->protocol, &text);
    request_answer(call->request);
}

void cluster_nodes(const struct subcall *call)
{
    char *lines = table_format_nodes(call->gossip);
    struct rope text = {0};
    rope_copy(call->pool, &text, slice_of(lines));
    free(lines);
    encode_verbatim(call->pool, call->reply, call->protocol, &text);
    request_answer(call->request);
}

void cluster_replicas(const struct subcall *call)
{
    const struct peer *master = subcall_find_peer(call, call->arguments[0]);
    if (!master)
        return;
    if (peer_is(master, PEER_REPLICA)) {
        request_fail(call->request, "ERR The specified node is not a master");
        return;
    }
    int64_t count = 0;
    EACH_REPLICA (replica, master)
        count++;
    encode_header(call->pool, call->reply, '*', count);
    EACH_REPLICA (replica, master) {
        char *line = table_format_line(call->gossip, replica);
        encode_text(call->pool, call->reply, line);
        free(line);
    }
    request_answer(call->request);
}

void cluster_myid(const struct subcall *call)
{
    encode_text(call->pool, call->reply, call->node->view->myself->id.text);
    request_answer(call->request);
}

static void encode_link(const struct subcall *call, const struct gossip_link *link)
{
    if (!link)
        return;
    int64_t unsent = (int64_t)wiring_unsent(link);
    encode_aggregate(call->pool, call->reply, call->protocol, '%', 6);
    subcall_add_text(call, "direction", link->is_inbound ? "from" : "to");
    subcall_add_text(call, "node", link->peer->id.text);
    subcall_add_number(call, "create-time", gossip_unix_ms(call->gossip, link->created_ms));
    bool is_open = link->is_inbound || link->is_connected;
    subcall_add_text(call, "events", !is_open ? "w" : unsent > 0 ? "rw" : "r");
    subcall_add_number(call, "send-buffer-allocated", unsent);
    subcall_add_number(call, "send-buffer-used", unsent);
}

void cluster_links(const struct subcall *call)
{
    const struct view *view = call->node->view;
    int64_t count = 0;
    for (size_t index = 0; index < view->peer_count; index++)
        count += (view->peers[index]->outbound != NULL) + (view->peers[index]->inbound != NULL);
    encode_header(call->pool, call->reply, '*', count);
    for (size_t index = 0; index < view->peer_count; index++) {
        encode_link(call, view->peers[index]->outbound);
        encode_link(call, view->peers[index]->inbound);
    }
    request_answer(call->request);
}

void cluster_count_failure_reports(const struct subcall *call)
{
    struct peer *peer = subcall_find_peer(call, call->arguments[0]);
    if (peer)
        subcall_answer_number(call, (int64_t)gossip_count_reports(call->gossip, peer));
}
