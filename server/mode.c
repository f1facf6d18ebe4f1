#include "server/mode.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "common/atomic_file.h"
#include "common/log.h"
#include "common/text_file.h"
#include "server/bus/bus.h"
#include "server/gossip/orders.h"
#include "server/gossip/table.h"
#include "server/port/port.h"
#include "server/steward.h"
#include "server/supervisor/supervisor.h"

#define FILE_SUFFIX ".keyway"
#define FILE_LIMIT (64 * KIB)

enum {
    FILE_VERSION = 1
};

static const char *const names[] = {
    [NODE_PROXIED] = "proxied", [NODE_STANDBY] = "standby", [NODE_NATIVE] = "native"};

const char *mode_name(enum node_mode mode)
{
    return names[mode];
}

bool mode_find(struct slice name, enum node_mode *mode)
{
    for (size_t index = 0; index < ARRAY_LENGTH(names); index++) {
        if (slice_is_word(name, names[index])) {
            *mode = (enum node_mode)index;
            return true;
        }
    }
    return false;
}

static bool write_file(const struct node *node, struct error *error)
{
    char *timeout = node->has_given_timeout
                        ? memory_format("cluster-node-timeout %s\n",
                                        settings_text(node->given, SETTING_CLUSTER_NODE_TIMEOUT))
                        : memory_copy_text("");
    char *text = memory_format("version %d\nmode %s\nepoch %" PRIu64 "\nsharded-databases %s\n%s",
                               FILE_VERSION, names[node->mode], node->mode_epoch,
                               settings_text(node->given, SETTING_SHARDED_DATABASES), timeout);
    char *path = node_table_path(node, FILE_SUFFIX);
    bool is_written = atomic_file_write(path, slice_of(text), error);
    free(path);
    free(text);
    free(timeout);
    return is_written;
}

static void save(const struct node *node)
{
    struct error error;
    if (!write_file(node, &error))
        node_die(&error);
}

static bool take_setting(struct node *node, const char *name, const char *value,
                         struct error *error)
{
    bool is_timeout = strcasecmp(name, setting_name(SETTING_CLUSTER_NODE_TIMEOUT)) == 0;
    if (!is_timeout && strcasecmp(name, setting_name(SETTING_SHARDED_DATABASES)) != 0)
        return error_set(error, "a node keeps cluster-node-timeout and sharded-databases only");
    if (!settings_set(node->given, name, value, error))
        return false;
    node->sharded_databases = settings_number(node->given, SETTING_SHARDED_DATABASES);
    node->has_given_timeout |= is_timeout;
    return !is_timeout || settings_set(node->settings, name, value, error);
}

/* What the file has said so far. */
struct reading {
    bool has_version, has_mode;
};

static bool read_field(struct node *node, struct reading *reading, const char *name,
                       const char *value, struct error *error)
{
    int64_t number;
    if (strcasecmp(name, "version") == 0) {
        reading->has_version = slice_to_integer(slice_of(value), &number) && number == FILE_VERSION;
        return reading->has_version ||
               error_set(error, "this keyway-server reads version %d only", FILE_VERSION);
    }
    if (strcasecmp(name, "mode") == 0) {
        reading->has_mode = mode_find(slice_of(value), &node->mode);
        return reading->has_mode || error_set(error, "the mode is proxied, standby or native");
    }
    if (strcasecmp(name, "epoch") != 0)
        return take_setting(node, name, value, error);
    if (!slice_to_integer(slice_of(value), &number) || number < 0)
        return error_set(error, "the epoch is not a number");
    node->mode_epoch = number;
    return true;
}

static bool read_text(struct node *node, struct slice text, struct error *error)
{
    struct reading reading = {0};
    size_t number = 0;
    for (struct slice line; text_file_next_line(&text, &line);) {
        number++;
        char *copy = memory_format("%.*s", (int)line.length, line.data), *rest;
        const char *name = strtok_r(copy, " \t", &rest), *value = strtok_r(NULL, " \t", &rest);
        bool is_good = !name || (value && !strtok_r(NULL, " \t", &rest)
                                     ? read_field(node, &reading, name, value, error)
                                     : error_set(error, "expected a name and a value"));
        free(copy);
        if (!is_good)
            return error_set(error, "line %zu: %s", number, error->text);
    }
    return (reading.has_version && reading.has_mode) ||
           error_set(error, "it does not give its version and the node's mode");
}

bool mode_load(struct node *node, struct error *error)
{
    mode_find(slice_of(settings_text(node->settings, SETTING_INITIAL_MODE)), &node->mode);
    node->sharded_databases = settings_number(node->given, SETTING_SHARDED_DATABASES);
    char *path = node_table_path(node, FILE_SUFFIX), *text = NULL;
    size_t length;
    bool is_good;
    if (text_file_read(path, FILE_LIMIT, &text, &length, error))
        is_good = read_text(node, (struct slice){text, length}, error) ||
                  error_set(error, "%s is damaged: %s", path, error->text);
    else
        is_good = errno == ENOENT && write_file(node, error);
    node->awaits_mode = node->mode == NODE_STANDBY;
    free(text);
    free(path);
    return is_good;
}

void mode_apply(struct node *node)
{
    if (node->mode != NODE_STANDBY)
        supervisor_tether(node->supervisor, node->mode == NODE_NATIVE);
    steward_look_at_server(node->steward);
    bus_configure(node->bus);
    steward_follow_view(node->steward);
}

static bool accept_epoch(struct node *node, uint64_t epoch, struct error *error)
{
    if (epoch < node->mode_epoch)
        return error_set(error, "epoch %" PRIu64 " is out of date; this node has heard of %" PRIu64,
                         epoch, node->mode_epoch);
    node->mode_epoch = epoch;
    return true;
}

bool mode_change(struct node *node, enum node_mode mode, uint64_t epoch, struct error *error)
{
    enum node_mode former = node->mode;
    uint64_t former_epoch = node->mode_epoch;
    if (!accept_epoch(node, epoch, error))
        return false;
    node->mode = mode;
    node->awaits_mode = false;
    if (mode != former || epoch != former_epoch)
        save(node);
    if (mode != former)
        log_info("the mode is now %s, by epoch %" PRIu64 " of the topology", names[mode], epoch);
    mode_apply(node);
    /* The table goes out of date from here on, and must not come into force again. */
    if (mode == NODE_PROXIED && former != NODE_PROXIED) {
        order_reset(bus_gossip(node->bus), false);
        bus_settle(node->bus);
    }
    return true;
}

bool mode_adopt_table(struct node *node, uint64_t epoch, struct slice table, struct error *error)
{
    if (node->mode == NODE_NATIVE)
        return error_set(error, "in native mode the bus keeps the table");
    if (!accept_epoch(node, epoch, error))
        return false;
    save(node);
    if (!table_adopt(bus_gossip(node->bus), table, error))
        return error_set(error, "the table is refused: %s", error->text);
    steward_accept_server(node->steward);
    return true;
}

bool mode_set(struct node *node, const char *name, const char *value, struct error *error)
{
    if (!take_setting(node, name, value, error))
        return false;
    save(node);
    bus_configure(node->bus);
    return true;
}
