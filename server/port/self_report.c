#include "server/port/self_report.h"

#include "server/cluster/commands.h"
#include "server/port/channels.h"
#include "server/port/forward.h"
#include "server/port/lanes.h"

/* What INFO says while there is no server to ask. */
#define BARE_INFO                                                                                  \
    "# Server\r\nredis_mode:\r\ntcp_port:\r\n\r\n# Clients\r\nconnected_clients:\r\n\r\n"          \
    "# Persistence\r\nloading:1\r\n\r\n# Cluster\r\ncluster_enabled:\r\n"

/* The node's own value for a field of INFO, to be freed; or NULL. */
static char *info_value(const struct port *port, struct slice name)
{
    const struct {
        const char *name;
        size_t value;
    } numbers[] = {
        {"tcp_port", port->number},
        {"cluster_enabled", 1},
        {"connected_clients", port->client_count},
        {"maxclients", port_setting(port, SETTING_MAX_CLIENTS)},
        {"pubsub_channels", channels_in_use(port, TOPIC_CHANNEL)->count},
        {"pubsub_patterns", channels_in_use(port, TOPIC_PATTERN)->count},
        {"pubsubshard_channels", channels_in_use(port, TOPIC_SHARD_CHANNEL)->count},
    };
    for (size_t index = 0; index < ARRAY_LENGTH(numbers); index++)
        if (slice_equal(name, slice_of(numbers[index].name)))
            return memory_format("%zu", numbers[index].value);
    return slice_equal(name, slice_of("redis_mode")) ? memory_copy_text("cluster") : NULL;
}

static void answer_info(const struct order *order, struct slice lines)
{
    struct buffer_pool *pool = order_pool(order);
    struct rope text = {0};
    while (lines.length > 0) {
        const char *start = lines.data;
        struct slice line = slice_take_until(&lines, '\n');
        struct slice name = slice_take_until(&line, ':');
        char *value = info_value(order->port, name);
        if (!value) {
            rope_copy(pool, &text, (struct slice){start, lines.data - start});
            continue;
        }
        rope_copy(pool, &text, (struct slice){name.data, name.length + strlen(":")});
        rope_copy(pool, &text, slice_of(value));
        rope_copy(pool, &text, slice_of("\r\n"));
        free(value);
    }
    encode_verbatim(pool, order_reply(order), order_protocol(order), &text);
    request_answer(order->request);
}

static void on_info(const struct order *order, struct reply answer)
{
    size_t skipped = answer.type == '=' && slice_begins_with(answer.text, slice_of("txt:")) ? 4 : 0;
    if (answer.type == '$' || answer.type == '=')
        answer_info(order,
                    (struct slice){answer.text.data + skipped, answer.text.length - skipped});
    else
        order_answer_bytes(order, answer.wire);
}

static void run_info(const struct order *order)
{
    forward_query(order, lanes_choose(order), NULL, 0, on_info);
}

static void run_bare_info(const struct order *order)
{
    answer_info(order, slice_of(BARE_INFO));
}

/* Tools ask for INFO before they ask for CLUSTER NODES. */
static void adjust_info(struct order *order)
{
    if (lanes_are_connected(order->port) || order->port->node->is_server_ready ||
        caller_is(order->caller, CALLER_PROXY))
        return;
    order->run = run_bare_info;
    order->flags = 0;
}

/* The index of a cluster-* setting of the node, or cluster_setting_count(). */
static size_t find_setting(struct slice name)
{
    size_t index = 0;
    while (index < cluster_setting_count() && !slice_is_word(name, cluster_setting_name(index)))
        index++;
    return index;
}

static char *setting_value(const struct port *port, struct slice name)
{
    size_t index = find_setting(name);
    if (index < cluster_setting_count())
        return cluster_setting_value(port->node, index);
    if (slice_is_word(name, "maxclients"))
        return memory_format("%lld", (long long)port_setting(port, SETTING_MAX_CLIENTS));
    return slice_is_word(name, "port") ? memory_format("%u", port->number) : NULL;
}

/* A server has the cluster-* settings even with cluster mode off, so it does the matching. */
static void on_settings(const struct order *order, struct reply answer)
{
    struct buffer_pool *pool = order_pool(order);
    if (answer.type != '*' && answer.type != '%') {
        order_answer_bytes(order, answer.wire);
        return;
    }
    encode_aggregate(pool, order_reply(order), order_protocol(order), '%', answer.number / 2);
    for (struct reply name, value;
         reply_next(&answer.elements, &name) && reply_next(&answer.elements, &value);) {
        char *own = setting_value(order->port, name.text);
        rope_copy(pool, order_reply(order), name.wire);
        encode_string(pool, order_reply(order), NULL, own ? slice_of(own) : value.text);
        free(own);
    }
    request_answer(order->request);
}

static void run_config_get(const struct order *order)
{
    forward_query(order, lanes_choose(order), NULL, 0, on_settings);
}

static void adjust_config_get(struct order *order)
{
    if (caller_is(order->caller, CALLER_PROXY))
        order->run = NULL;
}

/* A setting whose change at the server would cut the node off from it, or miss its aim. */
static const char *fixed_setting(struct slice name)
{
    static const char *const names[] = {"bind", "maxclients", "port", "requirepass"};
    for (size_t index = 0; index < ARRAY_LENGTH(names); index++)
        if (slice_is_word(name, names[index]))
            return names[index];
    return NULL;
}

static void run_config_set(const struct order *order)
{
    const struct call *call = order->call;
    for (size_t index = 2; index < call->count; index += 2) {
        struct slice name = call->arguments[index];
        if (fixed_setting(name)) {
            request_fail(order->request,
                         "ERR CONFIG SET failed (possibly related to argument '%s') - a node "
                         "cannot change it while it runs; see keyway-server --help",
                         fixed_setting(name));
            return;
        }
        if (find_setting(name) == cluster_setting_count()) {
            request_fail(order->request, "ERR CONFIG SET failed - the node keeps the cluster-* "
                                         "settings and its server the others; set them apart");
            return;
        }
    }
    struct error error;
    if (cluster_settings_change(order->port->node, call->arguments + 2, (call->count - 2) / 2,
                                &error))
        request_answer_with(order->request, REPLY_OK);
    else
        request_fail(order->request, "%s", error.text);
    port_review(order->port);
}

static void adjust_config_set(struct order *order)
{
    const struct call *call = order->call;
    for (size_t index = 2; index < call->count && call->count % 2 == 0; index += 2) {
        struct slice name = call->arguments[index];
        if (fixed_setting(name) || find_setting(name) < cluster_setting_count()) {
            order->run = run_config_set;
            order->flags = RULE_ALONE;
        }
    }
}

const struct rule self_report_rules[] = {
    {"config|get", run_config_get, RULE_SERVER, adjust_config_get},
    {"config|set", NULL, RULE_SERVER, adjust_config_set},
    {"info", run_info, RULE_SERVER, adjust_info},
    {NULL, NULL, 0, NULL},
};
