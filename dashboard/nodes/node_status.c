#include "dashboard/nodes/node_status.h"

#include <stdio.h>

#include "common/settings/number_set.h"
#include "common/settings/settings.h"
#include "dashboard/servers/listing.h"

static void copy_field(char *text, size_t size, struct slice reply, const char *name)
{
    struct slice value = listing_field(reply, name);
    snprintf(text, size, "%.*s", (int)value.length, value.data);
}

static bool is_loopback(const char *host)
{
    return strncmp(host, "127.", strlen("127.")) == 0 || strcmp(host, "::1") == 0 ||
           strcmp(host, "localhost") == 0;
}

bool node_read_neighbour(struct address *address, struct slice text, const struct address *speaker,
                         struct error *error)
{
    char copy[ADDRESS_TEXT_SIZE];
    snprintf(copy, sizeof(copy), "%.*s", (int)text.length, text.data);
    struct address given;
    if (!address_parse(&given, copy, error))
        return false;
    bool is_local = strcmp(given.host, "0.0.0.0") == 0 || strcmp(given.host, "::") == 0 ||
                    (is_loopback(given.host) && !is_loopback(speaker->host));
    return address_from_parts(address, is_local ? speaker->host : given.host, given.port, error);
}

bool node_status_parse(struct node_status *status, struct slice reply, const struct address *node,
                       struct error *error)
{
    *status =
        (struct node_status){.mode_epoch = listing_number(reply, "mode_epoch"),
                             .awaits_mode = listing_number(reply, "awaits_mode"),
                             .pid = listing_number(reply, "pid"),
                             .bus_port = (uint16_t)listing_number(reply, "bus_port"),
                             .is_server_ready = listing_number(reply, "server_ready"),
                             .node_timeout_ms = listing_number(reply, "cluster-node-timeout")};
    struct slice mode = listing_field(reply, "mode");
    while (status->mode < TOLD_NATIVE && !slice_is_word(mode, node_mode_word(status->mode)))
        status->mode++;
    copy_field(status->id, sizeof(status->id), reply, "id");
    copy_field(status->server_run_id, sizeof(status->server_run_id), reply, "server_run_id");
    copy_field(status->server_failure.text, sizeof(struct error), reply, "server_failure");
    struct error databases;
    copy_field(databases.text, sizeof(databases.text), reply, "sharded-databases");
    if (slice_is_word(mode, node_mode_word(status->mode)) &&
        cluster_id_is_valid(listing_field(reply, "id")) &&
        number_set_parse(databases.text, SETTING_LAST_SHARDED_DATABASE,
                         &status->sharded_databases) &&
        node_read_neighbour(&status->server, listing_field(reply, "server"), node, error))
        return true;
    return error_set(error, "it does not answer KEYWAY STATUS as a keyway-server does; check the "
                            "address and its version");
}

const char *node_mode_word(enum told_mode mode)
{
    static const char *const words[] = {
        [TOLD_PROXIED] = "proxied", [TOLD_STANDBY] = "standby", [TOLD_NATIVE] = "native"};
    return words[mode];
}
