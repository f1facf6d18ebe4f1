#include "server/bus/terms.h"

#include <stdio.h>

#include "common/memory.h"

#define USUAL_SEND_LIMIT (2 * GIB)

static int64_t number_or(const struct settings *settings, enum setting_id id, int64_t fallback)
{
    int64_t number = settings_number(settings, id);
    return number ? number : fallback;
}

int terms_bus_port(const struct settings *settings)
{
    return (int)number_or(settings, SETTING_CLUSTER_PORT,
                          settings_number(settings, SETTING_NODE_PORT) + PEER_BUS_OFFSET);
}

size_t terms_send_limit(const struct settings *settings)
{
    return number_or(settings, SETTING_CLUSTER_LINK_SENDBUF_LIMIT, USUAL_SEND_LIMIT);
}

/* A node that listens on one address is reached there, whichever its connections come from. */
static bool read_own_ip(const struct settings *settings, char ip[PEER_IP_SIZE], struct error *error)
{
    const char *given = settings_text(settings, SETTING_CLUSTER_ANNOUNCE_IP);
    if (!peer_ip_is_valid(slice_of(given)))
        return error_set(error, "cluster-announce-ip has at most %d characters", PEER_IP_SIZE - 1);
    snprintf(ip, PEER_IP_SIZE, "%s", given);
    if (!*given && peer_ip_parse(ip, slice_of(settings_text(settings, SETTING_BIND))) &&
        (strcmp(ip, "0.0.0.0") == 0 || strcmp(ip, "::") == 0))
        *ip = '\0';
    return true;
}

bool terms_read(const struct settings *settings, struct gossip_settings *terms, struct error *error)
{
    int bus_port = terms_bus_port(settings);
    if (bus_port > UINT16_MAX)
        return error_set(error, "the bus would be on port %d; lower port, or set cluster-port",
                         bus_port);
    const char *hostname = settings_text(settings, SETTING_CLUSTER_ANNOUNCE_HOSTNAME);
    if (!peer_hostname_is_valid(slice_of(hostname)))
        return error_set(error, "cluster-announce-hostname may hold only letters, digits, hyphens "
                                "and dots");
    *terms = (struct gossip_settings){
        .node_timeout_ms = settings_number(settings, SETTING_CLUSTER_NODE_TIMEOUT),
        .address.port = number_or(settings, SETTING_CLUSTER_ANNOUNCE_PORT,
                                  settings_number(settings, SETTING_NODE_PORT)),
        .address.bus_port = number_or(settings, SETTING_CLUSTER_ANNOUNCE_BUS_PORT, bus_port),
        .migration_barrier = settings_number(settings, SETTING_CLUSTER_MIGRATION_BARRIER),
        .validity_factor = settings_number(settings, SETTING_CLUSTER_REPLICA_VALIDITY_FACTOR),
        .allows_replica_migration =
            settings_number(settings, SETTING_CLUSTER_ALLOW_REPLICA_MIGRATION),
        .never_fails_over = settings_number(settings, SETTING_CLUSTER_REPLICA_NO_FAILOVER),
        .requires_full_coverage = settings_number(settings, SETTING_CLUSTER_REQUIRE_FULL_COVERAGE),
    };
    snprintf(terms->hostname, sizeof(terms->hostname), "%s", hostname);
    return read_own_ip(settings, terms->address.ip, error);
}
