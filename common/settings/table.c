#include "common/settings/table.h"

#include <limits.h>

#include "common/memory.h"

#define EVERY_DAEMON (SCOPE_PROXY | SCOPE_DASHBOARD | SCOPE_NODE)
#define STORE_USERS (SCOPE_PROXY | SCOPE_DASHBOARD)
#define RELAYS (SCOPE_PROXY | SCOPE_NODE)
#define DAY_MS (24L * 60 * 60 * 1000)
#define SECRET_LIMIT 512

#define NUMBER(low, high) .type = SETTING_TYPE_NUMBER, .minimum = (low), .maximum = (high)
#define SIZE(low, high) .type = SETTING_TYPE_SIZE, .minimum = (low), .maximum = (high)
#define CHOICE(...)                                                                                \
    .type = SETTING_TYPE_CHOICE, .choices = ((const char *const[]){__VA_ARGS__, NULL})
#define YES_NO .type = SETTING_TYPE_YES_NO
#define PATH .type = SETTING_TYPE_PATH, .maximum = PATH_MAX - 1
#define SECRET_TEXT .type = SETTING_TYPE_TEXT, .maximum = SECRET_LIMIT, .secret = true

#define SETTING(id, name_, scopes_, default_, help_, ...)                                          \
    [SETTING_##id] = {.name = (name_),                                                             \
                      .scopes = (scopes_),                                                         \
                      .default_text = (default_),                                                  \
                      .help = (help_),                                                             \
                      __VA_ARGS__}

/* clang-format off */
const struct setting_definition setting_table[SETTING_COUNT] = {
    SETTING(BIND, "bind", EVERY_DAEMON, "127.0.0.1",
            "The address to listen on. 0.0.0.0 or :: listens on every interface.",
            .type = SETTING_TYPE_HOST),
    SETTING(ANNOUNCE_HOST, "announce-host", STORE_USERS, "",
            "The host at which others reach this process. With none it is the bind address, or "
            "the machine's host name when that is 0.0.0.0 or ::.",
            .type = SETTING_TYPE_HOST),
    SETTING(STORE_DIR, "store-dir", STORE_USERS, "",
            "The directory of the file store that holds the topology. Give either this or "
            "zookeeper, the same for all of a cluster's proxies and dashboards.",
            PATH),
    SETTING(ZOOKEEPER, "zookeeper", STORE_USERS, "",
            "The ZooKeeper servers that hold the topology, as HOST:PORT[,HOST:PORT...][/CHROOT].",
            .type = SETTING_TYPE_TEXT, .maximum = 4096),
    SETTING(CLUSTER_NAME, "cluster-name", STORE_USERS, "default",
            "Tells apart the clusters that share a ZooKeeper and a chroot. Letters, digits, '.', "
            "'-' and '_'.",
            .type = SETTING_TYPE_TEXT, .maximum = 64),
    SETTING(ZOOKEEPER_AUTH, "zookeeper-auth", STORE_USERS, "",
            "USER:PASSWORD for ZooKeeper's digest scheme. Only that user may read or change the "
            "nodes that this process creates.",
            SECRET_TEXT),
    SETTING(ZOOKEEPER_SESSION_TIMEOUT_MS, "zookeeper-session-timeout-ms", STORE_USERS, "4000",
            "Milliseconds of silence after which ZooKeeper drops this process's record and its "
            "lead. The servers keep it within their own limits.",
            NUMBER(500, 600000)),
    SETTING(DNS_SERVER, "dns-server", EVERY_DAEMON, "",
            "The name server to ask for servers' host names that are not in /etc/hosts. With "
            "none, those in /etc/resolv.conf are asked.",
            .type = SETTING_TYPE_IP_PORT),
    SETTING(LOG_FILE, "log-file", EVERY_DAEMON, "",
            "The file that the log is appended to. With none it goes to standard error.",
            PATH),
    SETTING(LOG_LEVEL, "log-level", EVERY_DAEMON, "info",
            "The least severe events to log.",
            CHOICE("debug", "info", "warning", "error")),

    SETTING(PROXY_PORT, "port", SCOPE_PROXY, "19000",
            "The port that Redis clients connect to.",
            NUMBER(1, UINT16_MAX)),
    SETTING(CLUSTER_SEEDS, "cluster-seeds", SCOPE_PROXY, "",
            "Nodes of a Redis Cluster that the proxy is to serve with no store, as "
            "HOST:PORT[,HOST:PORT...].",
            .type = SETTING_TYPE_TEXT, .maximum = 4096),
    SETTING(THREADS, "threads", SCOPE_PROXY, "0",
            "Worker threads. 0 starts one for each core, at most 8.",
            NUMBER(0, 256)),
    SETTING(MAX_CLIENTS, "max-clients", RELAYS, "10000",
            "Clients that may be connected at once.",
            NUMBER(1, 10000000)),
    SETTING(MAX_ARGUMENT_SIZE, "max-argument-size", RELAYS, "512mb",
            "The largest key, value or other argument of a request.",
            SIZE(KIB, 512 * MIB)),
    SETTING(MAX_REQUEST_SIZE, "max-request-size", RELAYS, "1gb",
            "The largest request, with all of its arguments.",
            SIZE(KIB, GIB)),
    SETTING(MAX_INLINE_SIZE, "max-inline-size", RELAYS, "64kb",
            "The longest inline command, which is one sent as a plain line of text.",
            SIZE(KIB, MIB)),
    SETTING(MAX_UNREAD_REPLIES, "max-unread-replies", RELAYS, "256mb",
            "Bytes of replies that a client may leave unread before it is disconnected.",
            SIZE(64 * KIB, 1024 * GIB)),
    SETTING(MAX_UNREAD_MESSAGES, "max-unread-messages", RELAYS, "32mb",
            "Bytes that a subscriber may leave unread before it is disconnected.",
            SIZE(64 * KIB, 1024 * GIB)),
    SETTING(MAX_SERVER_QUEUE, "max-server-queue", RELAYS, "1gb",
            "Bytes of requests that one worker may hold unsent for one server.",
            SIZE(64 * KIB, 1024 * GIB)),
    SETTING(MAX_FETCH_SIZE, "max-fetch-size", SCOPE_PROXY, "64mb",
            "The memory that the keys may take which one command across slots fetches from other "
            "slots.",
            SIZE(KIB, 256 * MIB)),
    SETTING(MAX_TRACKED_KEYS, "max-tracked-keys", SCOPE_PROXY, "1000000",
            "Keys that one worker remembers for CLIENT TRACKING. Beyond it, clients are told to "
            "drop all that they have cached.",
            NUMBER(1, 1000000000)),
    SETTING(SERVER_TIMEOUT_MS, "server-timeout-ms", SCOPE_PROXY, "5000",
            "Milliseconds of silence after which a server's requests get errors.",
            NUMBER(10, DAY_MS)),
    SETTING(DRAIN_TIMEOUT_MS, "drain-timeout-ms", SCOPE_PROXY, "10000",
            "Milliseconds that SIGTERM waits for requests in flight.",
            NUMBER(0, DAY_MS)),
    SETTING(MAX_BATCH_DELAY_US, "max-batch-delay-us", RELAYS, "500",
            "Microseconds that a busy worker with many clients may gather requests before it "
            "writes to the servers. 0 never waits, which costs throughput and CPU under load.",
            NUMBER(0, 10000)),
    SETTING(IO_URING, "io-uring", RELAYS, "yes",
            "Batch socket reads and writes through io_uring where the kernel allows it.",
            YES_NO),
    SETTING(METRICS_PORT, "metrics-port", RELAYS, "0",
            "A further port for /metrics, /healthz and /readyz, which the clients' port serves "
            "too. 0 opens none.",
            NUMBER(0, UINT16_MAX)),

    SETTING(DASHBOARD_PORT, "port", SCOPE_DASHBOARD, "18080",
            "The port of the HTTP API.",
            NUMBER(1, UINT16_MAX)),
    SETTING(MAX_API_BODY, "max-api-body", SCOPE_DASHBOARD, "1mb",
            "The largest body of a request to the API.",
            SIZE(KIB, GIB)),
    SETTING(SPOOL_DIR, "spool-dir", SCOPE_DASHBOARD, "/var/tmp",
            "The directory for a move's temporary files. They have no names, and end with the "
            "move or the process.",
            PATH),
    SETTING(MAX_SPOOL_SIZE, "max-spool-size", SCOPE_DASHBOARD, "8gb",
            "How far a move may read ahead of its targets, into spool-dir. Beyond that, changes "
            "wait at the source, within its client-output-buffer-limit for replicas.",
            SIZE(MIB, 1024 * GIB)),
    SETTING(NOTIFY_COMMAND, "notify-command", SCOPE_DASHBOARD, "",
            "A program that the leading dashboard runs for each event, with the event as its "
            "arguments. No shell is involved.",
            PATH),
    SETTING(INITIAL_GROUP, "initial-group", SCOPE_DASHBOARD, "",
            "A group of the topology that is created in an empty store; unused once there is a "
            "topology. Repeat it for each group.",
            .type = SETTING_TYPE_GROUP, .repeatable = true),
    SETTING(INITIAL_NODES, "initial-nodes", SCOPE_DASHBOARD, "",
            "Nodes of a running cluster that is to be adopted into an empty store, as "
            "HOST:PORT[,HOST:PORT...]; unused once there is a topology.",
            .type = SETTING_TYPE_TEXT, .maximum = 4096),
    SETTING(INITIAL_SETTING, "initial-setting", STORE_USERS, "",
            "A cluster setting of the topology that a dashboard creates in an empty store, or of "
            "a proxy that has cluster-seeds; otherwise unused. Repeat it for each setting.",
            .type = SETTING_TYPE_CLUSTER_SETTING, .repeatable = true, .secret = true),

    SETTING(NODE_PORT, "port", SCOPE_NODE, "19150",
            "The port that cluster clients connect to.",
            NUMBER(1, UINT16_MAX)),
    SETTING(NODE_DIR, "dir", SCOPE_NODE, ".",
            "The directory of the node's files, and of the data of a server that it starts.",
            PATH),
    SETTING(INITIAL_MODE, "initial-mode", SCOPE_NODE, "native",
            "The mode of a node whose directory records none yet. In proxied mode it only keeps "
            "its server running, and a dashboard gives that its role.",
            CHOICE("proxied", "native")),
    SETTING(SERVER_PROGRAM, "server-program", SCOPE_NODE, "redis-server",
            "The server that the node starts. A bare name is looked for beside keyway-server, and "
            "then on PATH.",
            PATH),
    SETTING(SERVER_CONFIG_FILE, "server-config-file", SCOPE_NODE, "",
            "A file of Redis's settings for that server, which is read at each of its starts.",
            PATH),
    SETTING(SERVER_SETTING, "server-setting", SCOPE_NODE, "",
            "One line of Redis's settings for that server, which overrides the file. Repeat it "
            "for each line.",
            .type = SETTING_TYPE_REDIS_SETTING, .repeatable = true),
    SETTING(SERVER_BIND, "server-bind", SCOPE_NODE, "127.0.0.1",
            "The address that the server listens on. In proxied mode, proxies, dashboards and "
            "the group's other servers must reach it there.",
            .type = SETTING_TYPE_HOST),
    SETTING(SERVER_PORT, "server-port", SCOPE_NODE, "0",
            "The port that the server listens on. 0 is port minus 50.",
            NUMBER(0, UINT16_MAX)),
    SETTING(SERVER_LOG_FILE, "server-log-file", SCOPE_NODE, "redis.log",
            "The file, within dir, that the server's log is appended to.",
            PATH),
    SETTING(ATTACH, "attach", SCOPE_NODE, "",
            "A server on this machine that something else starts, and that the node looks after "
            "in place of one of its own.",
            .type = SETTING_TYPE_IP_PORT),
    SETTING(SERVER_BUSY_LIMIT_MS, "server-busy-limit-ms", SCOPE_NODE, "60000",
            "Milliseconds that a running server may spend on one command before the node reports "
            "it as failed. Less than cluster-node-timeout counts as that.",
            NUMBER(10, DAY_MS)),
    SETTING(MAX_INDEX_SIZE, "max-index-size", SCOPE_NODE, "256mb",
            "The memory for names of keys that CLUSTER GETKEYSINSLOT and COUNTKEYSINSLOT may "
            "take. With more keys than fit, a range of slots is indexed at a time.",
            SIZE(64 * KIB, 1024 * GIB)),
    SETTING(CLUSTER_PORT, "cluster-port", SCOPE_NODE, "0",
            "The port of the cluster bus. 0 is port plus 10000.",
            NUMBER(0, UINT16_MAX)),
    SETTING(CLUSTER_CONFIG_FILE, "cluster-config-file", SCOPE_NODE, "nodes.conf",
            "The file, within dir, in which the node keeps its table of nodes.",
            PATH),
    SETTING(CLUSTER_ANNOUNCE_IP, "cluster-announce-ip", SCOPE_NODE, "",
            "The IP address at which others reach this node. With none they take the one that "
            "its connections come from.",
            .type = SETTING_TYPE_HOST),
    SETTING(CLUSTER_ANNOUNCE_HOSTNAME, "cluster-announce-hostname", SCOPE_NODE, "",
            "A host name that clients are shown beside this node's IP address.",
            .type = SETTING_TYPE_HOST),
    SETTING(CLUSTER_ANNOUNCE_PORT, "cluster-announce-port", SCOPE_NODE, "0",
            "The port at which clients reach this node. 0 is port.",
            NUMBER(0, UINT16_MAX)),
    SETTING(CLUSTER_ANNOUNCE_BUS_PORT, "cluster-announce-bus-port", SCOPE_NODE, "0",
            "The port at which other nodes reach its bus. 0 is the one that it listens on.",
            NUMBER(0, UINT16_MAX)),
    SETTING(CLUSTER_MIGRATION_BARRIER, "cluster-migration-barrier", SCOPE_NODE, "1",
            "How many working replicas its master must keep for this replica to leave for a "
            "master that has none.",
            NUMBER(0, INT_MAX)),
    SETTING(CLUSTER_ALLOW_REPLICA_MIGRATION, "cluster-allow-replica-migration", SCOPE_NODE, "yes",
            "Whether this node may turn to a master that has lost its replicas, or to the one "
            "that took the last of its group's slots.",
            YES_NO),
    SETTING(CLUSTER_REPLICA_NO_FAILOVER, "cluster-replica-no-failover", SCOPE_NODE, "no",
            "With yes, this replica replaces its master only when CLUSTER FAILOVER tells it to.",
            YES_NO),
    SETTING(CLUSTER_REPLICA_VALIDITY_FACTOR, "cluster-replica-validity-factor", SCOPE_NODE, "10",
            "A replica that has not heard from its master for this many node timeouts, and 10 "
            "seconds, does not replace it. 0 lets any replica do so.",
            NUMBER(0, INT_MAX)),
    SETTING(CLUSTER_REQUIRE_FULL_COVERAGE, "cluster-require-full-coverage", SCOPE_NODE, "yes",
            "Whether this node refuses every key while any slot has no working master.",
            YES_NO),
    SETTING(CLUSTER_ALLOW_READS_WHEN_DOWN, "cluster-allow-reads-when-down", SCOPE_NODE, "no",
            "Whether this node answers reads of its slots while it finds the cluster down.",
            YES_NO),
    SETTING(CLUSTER_LINK_SENDBUF_LIMIT, "cluster-link-sendbuf-limit", SCOPE_NODE, "0",
            "Unsent bytes for one other node beyond which its link is closed. 0 is 2gb.",
            SIZE(0, 1024 * GIB)),

    SETTING(SHARDED_DATABASES, "sharded-databases", SCOPE_CLUSTER, "0",
            "The databases that are spread over the slots. Every other one lives whole in one "
            "slot. Only an empty database can be added or removed.",
            .type = SETTING_TYPE_NUMBER_SET, .maximum = SETTING_LAST_SHARDED_DATABASE),
    SETTING(CROSS_SLOT, "cross-slot", SCOPE_CLUSTER, "split",
            "What becomes of a command whose keys are in several slots. MGET, MSET, DEL and "
            "the like are always split. split also runs set algebra, RENAME, COPY, SMOVE and "
            "transactions, though not atomically; strict refuses them. Scripts, MSETNX, LMOVE and "
            "pops are always refused.",
            CHOICE("split", "strict")),
    SETTING(READ_FROM, "read-from", SCOPE_CLUSTER, "master",
            "Which servers of a group answer reads. replica prefers the replicas, and any spreads "
            "reads over the master too. Both fall back to the master.",
            CHOICE("master", "replica", "any")),
    SETTING(MAX_REPLICA_LAG_MS, "max-replica-lag-ms", SCOPE_CLUSTER, "1000",
            "Milliseconds by which a replica may be behind its master and still answer reads.",
            NUMBER(100, DAY_MS)),
    SETTING(WRITE_ACKS, "write-acks", SCOPE_CLUSTER, "master",
            "With replica, a write is answered only once the group's replicas that are in sync "
            "have it, and only those are promoted. With none in sync, the master answers alone.",
            CHOICE("master", "replica")),
    SETTING(SENTINEL_MASTER_NAME, "sentinel-master-name", SCOPE_CLUSTER, "mymaster",
            "The name under which clients that are configured for Sentinel find a proxy.",
            .type = SETTING_TYPE_TEXT, .maximum = 256),
    SETTING(DOWN_AFTER_MS, "down-after-ms", SCOPE_CLUSTER, "5000",
            "Milliseconds of silence after which a server counts as down, in proxied mode.",
            NUMBER(10, DAY_MS)),
    SETTING(CLUSTER_NODE_TIMEOUT, "cluster-node-timeout", SCOPE_CLUSTER | SCOPE_NODE, "15000",
            "Milliseconds of silence after which a node counts as down, in native mode.",
            NUMBER(10, DAY_MS)),
    SETTING(MOVE_RATE_LIMIT, "move-rate-limit", SCOPE_CLUSTER, "0",
            "Bytes a second at which the keys of moving slots are copied off one group. 0 is no "
            "limit. Writes made during a move are not limited.",
            SIZE(0, 1024 * GIB)),
    SETTING(PASSWORD, "password", SCOPE_CLUSTER, "",
            "What clients give to AUTH as the default user.",
            SECRET_TEXT),
    SETTING(ADMIN_TOKEN, "admin-token", SCOPE_CLUSTER, "",
            "The bearer token of the dashboard's API.",
            SECRET_TEXT),
};
/* clang-format on */

const char *setting_scope_program(enum setting_scope scope)
{
    if (scope == SCOPE_NODE)
        return "keyway-server";
    return scope == SCOPE_PROXY ? "keyway-proxy" : "keyway-dashboard";
}

const char *setting_name(enum setting_id id)
{
    return setting_table[id].name;
}

bool setting_in_scope(enum setting_id id, enum setting_scope scope)
{
    return (setting_table[id].scopes & scope) != 0;
}

bool setting_is_secret(enum setting_id id)
{
    return setting_table[id].secret;
}
