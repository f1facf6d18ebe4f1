#include "dashboard/cli/backup/evidence.h"

#include <hiredis/hiredis.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/scratch.h"
#include "coord/marker.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/nodes/node_view.h"
#include "dashboard/servers/server_marker.h"

enum {
    TIMEOUT_MS = 2000,
    SAMPLE_SIZE = 2000, /* keys of each sharded database */
};

struct witness {
    const struct topology *backup;
    const struct topology_group *group;
    const struct address *server;
    redisContext *connection;
    struct evidence *evidence;
};

static struct slice text_of(const redisReply *reply)
{
    return reply->str ? (struct slice){reply->str, reply->len} : slice_of("");
}

static void note_epoch(const struct witness *witness, const struct address *speaker, uint64_t epoch)
{
    struct evidence *evidence = witness->evidence;
    if (epoch <= evidence->epoch)
        return;
    evidence->epoch = epoch;
    if (epoch > witness->backup->epoch)
        error_format(&evidence->doubt, "%s has seen epoch %" PRIu64, speaker->text, epoch);
}

/* Its `err` is set if that failed. */
static redisContext *connect_to(const struct address *address)
{
    struct timeval timeout = clock_interval(TIMEOUT_MS);
    redisContext *connection =
        memory_require(redisConnectWithTimeout(address->host, address->port, timeout));
    if (!connection->err)
        redisSetTimeout(connection, timeout);
    return connection;
}

/* The backup may be from before the server had a node. */
static struct address find_node(const struct witness *witness, const struct topology_server *server)
{
    if (topology_has_node(server) || witness->connection->err)
        return server->node;
    redisReply *mark = redisCommand(witness->connection, "ACL GETUSER " NODE_MARK_USER);
    struct address node = mark ? server_marker_parse_node(mark, witness->server) : server->node;
    freeReplyObject(mark);
    return node;
}

static void ask_node(const struct witness *witness, const struct address *node)
{
    redisContext *connection = connect_to(node);
    redisReply *reply = connection->err ? NULL : redisCommand(connection, "KEYWAY STATUS");
    struct node_status status;
    struct error ignored;
    if (reply && node_status_parse(&status, text_of(reply), node, &ignored)) {
        note_epoch(witness, node, status.mode_epoch);
        if (status.mode != TOLD_STANDBY && status.mode != node_mode_for(witness->backup->mode))
            error_format(&witness->evidence->rival, "node %s is in %s mode", node->text,
                         node_mode_word(status.mode));
    }
    freeReplyObject(reply);
    redisFree(connection);
}

static bool read_marker(const struct witness *witness)
{
    redisReply *user = redisCommand(witness->connection, "ACL GETUSER " MARKER_USER);
    bool answered = user && user->type != REDIS_REPLY_ERROR;
    struct marker marker = {0};
    for (size_t i = 0; user && i + 1 < user->elements; i += 2) {
        if (slice_is_word(text_of(user->element[i]), "keys"))
            marker = marker_read_patterns(text_of(user->element[i + 1]));
    }
    freeReplyObject(user);

    if (*marker.cluster_id && strcmp(marker.cluster_id, witness->backup->cluster_id) != 0)
        error_format(&witness->evidence->stranger, "%s belongs to another cluster",
                     witness->server->text);
    else
        note_epoch(witness, witness->server, marker.epoch);
    return answered;
}

static void check_slot(const struct witness *witness, unsigned slot)
{
    const struct topology_group *owner = &witness->backup->groups[witness->backup->owners[slot]];
    if (owner != witness->group)
        error_format(&witness->evidence->doubt,
                     "%s of group %d has keys of slot %u, which the backup gives to group %d",
                     witness->server->text, witness->group->id, slot, owner->id);
}

static bool sample_database(const struct witness *witness, int database)
{
    uint64_t sharded_set = settings_number(witness->backup->settings, SETTING_SHARDED_DATABASES);
    bool sharded = database <= SETTING_LAST_SHARDED_DATABASE && (sharded_set >> database & 1);
    freeReplyObject(redisCommand(witness->connection, "SELECT %d", database));
    redisReply *page = redisCommand(witness->connection, "SCAN 0 COUNT %d", SAMPLE_SIZE);
    bool answered = page && page->elements == 2;
    for (size_t i = 0; answered && i < page->element[1]->elements; i++) {
        struct slice key = text_of(page->element[1]->element[i]);
        if (!scratch_is_named_in(key))
            check_slot(witness, sharded ? slot_of_key(key) : slot_of_database(database));
    }
    freeReplyObject(page);
    return answered;
}

static bool sample_keys(const struct witness *witness)
{
    redisReply *info = redisCommand(witness->connection, "INFO keyspace");
    bool answered = info && info->type == REDIS_REPLY_STRING;
    for (const char *line = answered ? info->str : ""; answered && (line = strstr(line, "\ndb"));) {
        line += strlen("\ndb");
        answered = sample_database(witness, (int)strtol(line, NULL, 10));
    }
    freeReplyObject(info);
    return answered;
}

/* A replica's marker shows a failover, even if the backup's master is gone. */
static bool ask(struct evidence *evidence, const struct topology *backup,
                const struct topology_group *group, size_t index)
{
    const struct address *server = &group->servers[index].address;
    struct witness witness = {backup, group, server, connect_to(server), evidence};
    /* In native mode the bus has the slots, and the mirror corrects the backup's. */
    bool has_slots = index == 0 && backup->mode == TOPOLOGY_PROXIED;
    bool answered =
        !witness.connection->err && read_marker(&witness) && (!has_slots || sample_keys(&witness));
    struct address node = find_node(&witness, &group->servers[index]);
    if (node.port)
        ask_node(&witness, &node);
    redisFree(witness.connection);
    return answered;
}

void evidence_gather(struct evidence *evidence, const struct topology *backup)
{
    *evidence = (struct evidence){0};
    terminal_progress("Asking the servers whether the backup is out of date");
    for (size_t i = 0; i < backup->group_count; i++)
        for (size_t j = 0; j < backup->groups[i].server_count; j++)
            evidence->unasked += !ask(evidence, backup, &backup->groups[i], j) && j == 0;
}
