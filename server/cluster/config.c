/* Redis's cluster-* settings, as CONFIG GET and CONFIG SET show them. */
#include "common/settings/table.h"
#include "server/bus/bus.h"
#include "server/bus/terms.h"
#include "server/cluster/commands.h"

static const struct cluster_setting {
    const char *name;
    enum setting_id id;
    bool is_immutable;
    const char *only_value; /* of one that Redis has and a node has not */
} table[] = {
    {"cluster-allow-pubsubshard-when-down", .only_value = "yes"},
    {"cluster-allow-reads-when-down", .id = SETTING_CLUSTER_ALLOW_READS_WHEN_DOWN},
    {"cluster-allow-replica-migration", .id = SETTING_CLUSTER_ALLOW_REPLICA_MIGRATION},
    {"cluster-announce-bus-port", .id = SETTING_CLUSTER_ANNOUNCE_BUS_PORT},
    {"cluster-announce-hostname", .id = SETTING_CLUSTER_ANNOUNCE_HOSTNAME},
    {"cluster-announce-ip", .id = SETTING_CLUSTER_ANNOUNCE_IP},
    {"cluster-announce-port", .id = SETTING_CLUSTER_ANNOUNCE_PORT},
    {"cluster-announce-tls-port", .only_value = "0"},
    {"cluster-config-file", .id = SETTING_CLUSTER_CONFIG_FILE, .is_immutable = true},
    {"cluster-enabled", .only_value = "yes", .is_immutable = true},
    {"cluster-link-sendbuf-limit", .id = SETTING_CLUSTER_LINK_SENDBUF_LIMIT},
    {"cluster-migration-barrier", .id = SETTING_CLUSTER_MIGRATION_BARRIER},
    {"cluster-node-timeout", .id = SETTING_CLUSTER_NODE_TIMEOUT},
    {"cluster-port", .id = SETTING_CLUSTER_PORT, .is_immutable = true},
    {"cluster-preferred-endpoint-type", .only_value = "ip"},
    {"cluster-replica-no-failover", .id = SETTING_CLUSTER_REPLICA_NO_FAILOVER},
    {"cluster-replica-validity-factor", .id = SETTING_CLUSTER_REPLICA_VALIDITY_FACTOR},
    {"cluster-require-full-coverage", .id = SETTING_CLUSTER_REQUIRE_FULL_COVERAGE},
    {"cluster-slave-no-failover", .id = SETTING_CLUSTER_REPLICA_NO_FAILOVER},
    {"cluster-slave-validity-factor", .id = SETTING_CLUSTER_REPLICA_VALIDITY_FACTOR},
};

size_t cluster_setting_count(void)
{
    return ARRAY_LENGTH(table);
}

const char *cluster_setting_name(size_t index)
{
    return table[index].name;
}

char *cluster_setting_value(const struct node *node, size_t index)
{
    const struct cluster_setting *setting = &table[index];
    if (setting->only_value)
        return memory_copy_text(setting->only_value);
    if (setting_table[setting->id].type == SETTING_TYPE_SIZE)
        return memory_format("%lld", (long long)settings_number(node->settings, setting->id));
    return memory_copy_text(settings_text(node->settings, setting->id));
}

static bool change(struct settings *settings, const struct cluster_setting *setting,
                   struct slice value, struct error *error)
{
    if (setting->is_immutable)
        return error_set(error, "can't set immutable config");
    if (setting->only_value)
        return slice_is_word(value, setting->only_value) ||
               error_set(error, "a Keyway node supports only '%s'", setting->only_value);
    if (value.length > ADDRESS_HOST_SIZE || memchr(value.data, '\0', value.length))
        return error_set(error, "the value is too long, or holds a NUL");
    char *text = memory_format("%.*s", (int)value.length, value.data);
    struct gossip_settings terms;
    bool is_good = settings_set(settings, setting_name(setting->id), text, error) &&
                   terms_read(settings, &terms, error);
    free(text);
    return is_good;
}

static bool change_all(struct settings *settings, const struct slice *pairs, size_t count,
                       struct error *error)
{
    for (size_t pair = 0; pair < count; pair++) {
        for (size_t index = 0; index < ARRAY_LENGTH(table); index++) {
            if (slice_is_word(pairs[2 * pair], table[index].name) &&
                !change(settings, &table[index], pairs[2 * pair + 1], error))
                return error_set(error,
                                 "ERR CONFIG SET failed (possibly related to argument '%s') - %s",
                                 table[index].name, error->text);
        }
    }
    return true;
}

bool cluster_settings_change(struct node *node, const struct slice *pairs, size_t count,
                             struct error *error)
{
    struct settings *trial = settings_copy(node->settings);
    bool is_good =
        change_all(trial, pairs, count, error) && change_all(node->settings, pairs, count, error);
    settings_free(trial);
    if (is_good)
        bus_configure(node->bus);
    return is_good;
}
