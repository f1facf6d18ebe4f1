#include "proxy/sentinel/sentinel.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/net/socket.h"
#include "common/resp/encode.h"
#include "proxy/sentinel/referral.h"
#include "proxy/sentinel/roster.h"

enum {
    QUOTED_LIMIT = 128
};

struct field {
    const char *name, *value;
};

struct decimal {
    char text[sizeof("-9223372036854775808")];
};

static struct decimal decimal(int64_t number)
{
    struct decimal result;
    snprintf(result.text, sizeof(result.text), "%" PRId64, number);
    return result;
}

static const struct topology *topology_of(const struct invocation *invocation)
{
    return invocation_router(invocation)->topology;
}

static const char *master_name(const struct invocation *invocation)
{
    return settings_text(topology_of(invocation)->settings, SETTING_SENTINEL_MASTER_NAME);
}

/* It has given up its port, so the client must ask another. */
static bool is_leaving(const struct invocation *invocation)
{
    return invocation->station->relay->draining;
}

/* Without `announce-host`, the address that this client has reached is surer than any other. */
static struct address own_address(const struct invocation *invocation)
{
    const struct commons *commons = invocation->station->commons;
    return *settings_text(commons->settings, SETTING_ANNOUNCE_HOST)
               ? commons->announced
               : socket_local(invocation_client(invocation)->connection.socket);
}

static void begin_array(const struct invocation *invocation, size_t count)
{
    encode_header(invocation_pool(invocation), &invocation->request->reply, '*', (int64_t)count);
}

static void add_text(const struct invocation *invocation, const char *text)
{
    encode_text(invocation_pool(invocation), &invocation->request->reply, text);
}

static void add_instance(const struct invocation *invocation, const char *name,
                         const struct address *address, const struct field *fields, size_t count)
{
    struct decimal port = decimal(address->port);
    const struct field first[] = {{"name", name}, {"ip", address->host}, {"port", port.text}};
    encode_aggregate(invocation_pool(invocation), &invocation->request->reply,
                     invocation->dialect.protocol, '%', ARRAY_LENGTH(first) + count);
    for (size_t index = 0; index < ARRAY_LENGTH(first) + count; index++) {
        const struct field *field =
            index < ARRAY_LENGTH(first) ? &first[index] : &fields[index - ARRAY_LENGTH(first)];
        add_text(invocation, field->name);
        add_text(invocation, field->value);
    }
}

static void add_master(const struct invocation *invocation)
{
    const struct commons *commons = invocation->station->commons;
    const struct topology *topology = topology_of(invocation);
    size_t peer_count;
    free(roster_list(commons->roster, &peer_count));
    struct decimal peers = decimal((int64_t)peer_count), epoch = decimal((int64_t)topology->epoch);
    const struct field fields[] = {
        {"runid", commons->run_id},
        {"flags", is_leaving(invocation) ? "s_down,master,disconnected" : "master"},
        {"role-reported", "master"},
        {"down-after-milliseconds", settings_text(topology->settings, SETTING_DOWN_AFTER_MS)},
        {"config-epoch", epoch.text},
        {"num-slaves", is_leaving(invocation) ? "0" : "1"},
        {"num-other-sentinels", peers.text},
        {"quorum", "1"},
    };
    struct address own = own_address(invocation);
    add_instance(invocation, master_name(invocation), &own, fields, ARRAY_LENGTH(fields));
}

static void add_masters(const struct invocation *invocation)
{
    begin_array(invocation, 1);
    add_master(invocation);
}

static bool names_master(const struct invocation *invocation)
{
    return slice_equal(invocation->call->arguments[2], slice_of(master_name(invocation)));
}

static void add_master_address(const struct invocation *invocation)
{
    if (!names_master(invocation) || is_leaving(invocation)) {
        encode_null(invocation_pool(invocation), &invocation->request->reply,
                    invocation->dialect.protocol, '*');
        return;
    }
    struct address own = own_address(invocation);
    begin_array(invocation, 2);
    add_text(invocation, own.host);
    add_text(invocation, decimal(own.port).text);
}

static void add_replicas(const struct invocation *invocation)
{
    begin_array(invocation, !is_leaving(invocation));
    if (is_leaving(invocation))
        return;
    struct commons *commons = invocation->station->commons;
    referral_note(commons->referrals, invocation_client(invocation));
    struct address own = own_address(invocation);
    struct decimal port = decimal(own.port);
    const struct field fields[] = {
        {"runid", commons->run_id},   {"flags", "slave"},         {"role-reported", "slave"},
        {"master-link-status", "ok"}, {"master-host", own.host},  {"master-port", port.text},
        {"slave-priority", "100"},    {"slave-repl-offset", "0"},
    };
    add_instance(invocation, own.text, &own, fields, ARRAY_LENGTH(fields));
}

static void add_sentinels(const struct invocation *invocation)
{
    size_t count;
    struct address *peers = roster_list(invocation->station->commons->roster, &count);
    begin_array(invocation, count);
    for (size_t index = 0; index < count; index++)
        add_instance(invocation, peers[index].text, &peers[index],
                     &(struct field){"flags", "sentinel"}, 1);
    free(peers);
}

static void add_help(const struct invocation *invocation)
{
    static const char *const lines[] = {
        "+SENTINEL <subcommand> [<name>]. The name is the setting sentinel-master-name.\r\n",
        "+GET-MASTER-ADDR-BY-NAME <name>\r\n",
        "+    Return the address of this proxy.\r\n",
        "+MASTER <name>\r\n",
        "+    Describe this proxy as the master.\r\n",
        "+MASTERS\r\n",
        "+    The same, as a list.\r\n",
        "+REPLICAS <name>, SLAVES <name>\r\n",
        "+    List this proxy as the replica. The setting read-from says where reads go.\r\n",
        "+SENTINELS <name>\r\n",
        "+    List the other proxies.\r\n",
        "+HELP\r\n",
        "+    Print this help.\r\n",
    };
    begin_array(invocation, ARRAY_LENGTH(lines));
    for (size_t index = 0; index < ARRAY_LENGTH(lines); index++)
        rope_copy(invocation_pool(invocation), &invocation->request->reply, slice_of(lines[index]));
}

static const struct subcommand {
    const char *name;
    size_t arity;
    bool needs_known_name;
    void (*add_reply)(const struct invocation *invocation);
} subcommands[] = {
    {"get-master-addr-by-name", 3, false, add_master_address},
    {"help", 2, false, add_help},
    {"master", 3, true, add_master},
    {"masters", 2, false, add_masters},
    {"replicas", 3, true, add_replicas},
    {"sentinels", 3, true, add_sentinels},
    {"slaves", 3, true, add_replicas},
};

static const struct subcommand *find_subcommand(struct slice word)
{
    for (size_t index = 0; index < ARRAY_LENGTH(subcommands); index++)
        if (slice_is_word(word, subcommands[index].name))
            return &subcommands[index];
    return NULL;
}

static void run_sentinel(const struct invocation *invocation)
{
    struct request *request = invocation->request;
    struct slice word = invocation->call->arguments[1];
    const struct subcommand *subcommand = find_subcommand(word);
    if (!subcommand) {
        request_fail(request,
                     "ERR the proxy does not support SENTINEL %.*s: it answers only what SENTINEL "
                     "HELP lists; use `keyway status`, `keyway failover` or `keyway config`",
                     (int)MIN(word.length, QUOTED_LIMIT), word.data);
    } else if (invocation->call->count != subcommand->arity) {
        request_fail(request, "ERR wrong number of arguments for 'sentinel|%s' command",
                     subcommand->name);
    } else if (subcommand->needs_known_name && !names_master(invocation)) {
        request_fail(request, "ERR No such master with that name");
    } else {
        subcommand->add_reply(invocation);
        request_answer(request);
    }
}

const struct handler sentinel_handlers[] = {
    {"sentinel", run_sentinel, 0},
    {NULL, NULL, 0},
};
