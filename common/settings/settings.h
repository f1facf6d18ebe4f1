/* The values of settings. One table gives each setting's name, type, default, range and help;
 * checks, --help and the manual all come from it. A `struct settings` is changed by one thread,
 * after which any may read it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/error.h"

/* Whose settings they are. */
enum setting_scope {
    SCOPE_PROXY = 1 << 0,
    SCOPE_DASHBOARD = 1 << 1,
    SCOPE_CLUSTER = 1 << 2, /* stored in the topology */
    SCOPE_NODE = 1 << 3,
};

enum setting_id {
    /* Every daemon. */
    SETTING_BIND,
    SETTING_ANNOUNCE_HOST,
    SETTING_STORE_DIR,
    SETTING_ZOOKEEPER,
    SETTING_CLUSTER_NAME,
    SETTING_ZOOKEEPER_AUTH,
    SETTING_ZOOKEEPER_SESSION_TIMEOUT_MS,
    SETTING_DNS_SERVER,
    SETTING_LOG_FILE,
    SETTING_LOG_LEVEL,
    /* The proxy. */
    SETTING_PROXY_PORT,
    SETTING_CLUSTER_SEEDS,
    SETTING_THREADS,
    SETTING_MAX_CLIENTS,
    SETTING_MAX_ARGUMENT_SIZE,
    SETTING_MAX_REQUEST_SIZE,
    SETTING_MAX_INLINE_SIZE,
    SETTING_MAX_UNREAD_REPLIES,
    SETTING_MAX_UNREAD_MESSAGES,
    SETTING_MAX_SERVER_QUEUE,
    SETTING_MAX_FETCH_SIZE,
    SETTING_MAX_TRACKED_KEYS,
    SETTING_SERVER_TIMEOUT_MS,
    SETTING_DRAIN_TIMEOUT_MS,
    SETTING_MAX_BATCH_DELAY_US,
    SETTING_IO_URING,
    SETTING_METRICS_PORT,
    /* The dashboard. */
    SETTING_DASHBOARD_PORT,
    SETTING_MAX_API_BODY,
    SETTING_SPOOL_DIR,
    SETTING_MAX_SPOOL_SIZE,
    SETTING_NOTIFY_COMMAND,
    SETTING_INITIAL_GROUP,
    SETTING_INITIAL_NODES,
    SETTING_INITIAL_SETTING,
    /* The node. */
    SETTING_NODE_PORT,
    SETTING_NODE_DIR,
    SETTING_INITIAL_MODE,
    SETTING_SERVER_PROGRAM,
    SETTING_SERVER_CONFIG_FILE,
    SETTING_SERVER_SETTING,
    SETTING_SERVER_BIND,
    SETTING_SERVER_PORT,
    SETTING_SERVER_LOG_FILE,
    SETTING_ATTACH,
    SETTING_SERVER_BUSY_LIMIT_MS,
    SETTING_MAX_INDEX_SIZE,
    SETTING_CLUSTER_PORT,
    SETTING_CLUSTER_CONFIG_FILE,
    SETTING_CLUSTER_ANNOUNCE_IP,
    SETTING_CLUSTER_ANNOUNCE_HOSTNAME,
    SETTING_CLUSTER_ANNOUNCE_PORT,
    SETTING_CLUSTER_ANNOUNCE_BUS_PORT,
    SETTING_CLUSTER_MIGRATION_BARRIER,
    SETTING_CLUSTER_ALLOW_REPLICA_MIGRATION,
    SETTING_CLUSTER_REPLICA_NO_FAILOVER,
    SETTING_CLUSTER_REPLICA_VALIDITY_FACTOR,
    SETTING_CLUSTER_REQUIRE_FULL_COVERAGE,
    SETTING_CLUSTER_ALLOW_READS_WHEN_DOWN,
    SETTING_CLUSTER_LINK_SENDBUF_LIMIT,
    /* The cluster. */
    SETTING_SHARDED_DATABASES,
    SETTING_CROSS_SLOT,
    SETTING_READ_FROM,
    SETTING_MAX_REPLICA_LAG_MS,
    SETTING_WRITE_ACKS,
    SETTING_SENTINEL_MASTER_NAME,
    SETTING_DOWN_AFTER_MS,
    SETTING_CLUSTER_NODE_TIMEOUT,
    SETTING_MOVE_RATE_LIMIT,
    SETTING_PASSWORD,
    SETTING_ADMIN_TOKEN,
    SETTING_COUNT
};

enum {
    /* The highest that sharded-databases can hold, so that its bits fit settings_number(). */
    SETTING_LAST_SHARDED_DATABASE = 62
};

struct settings;

/* Holds the defaults of one scope. */
struct settings *settings_new(enum setting_scope scope);
struct settings *settings_copy(const struct settings *settings);
void settings_free(struct settings *settings);

/* Finds a setting of this scope by name, in any letter case. The error offers the nearest valid
 * name if one is close, or says where a setting of another scope belongs. */
bool setting_find(enum setting_scope scope, const char *name, enum setting_id *id,
                  struct error *error);

const char *setting_name(enum setting_id id);
bool setting_in_scope(enum setting_id id, enum setting_scope scope);
/* A secret's value must appear in no log, error or listing. */
bool setting_is_secret(enum setting_id id);

/* Checks and stores a value; on failure nothing changes. A repeatable setting gains an item. */
bool settings_set(struct settings *settings, const char *name, const char *value,
                  struct error *error);

/* Returns a setting to its default; a repeatable one loses its items. */
void settings_reset(struct settings *settings, enum setting_id id);

/* A number, a size in bytes, 1 or 0 for yes or no, the index of a choice, or a set of numbers
 * with bit N for the number N. */
int64_t settings_number(const struct settings *settings, enum setting_id id);

/* The value in canonical form, which settings_set() accepts; empty for none. Valid until the
 * setting changes. */
const char *settings_text(const struct settings *settings, enum setting_id id);

bool settings_is_default(const struct settings *settings, enum setting_id id);

/* The items of a repeatable setting, in the order given. Each is a line for words_next(). */
size_t settings_item_count(const struct settings *settings, enum setting_id id);
const char *settings_item(const struct settings *settings, enum setting_id id, size_t index);
