#include "dashboard/cli/backup/evidence.h"

#include <hiredis/hiredis.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/scratch.h"
#include "coord/marker.h"
#include "dashboard/cli/terminal.h"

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

    struct evidence *evidence = witness->evidence;
    const char *server = witness->server->text;
    if (*marker.cluster_id && strcmp(marker.cluster_id, witness->backup->cluster_id) != 0) {
        error_format(&evidence->stranger, "%s belongs to another cluster", server);
    } else if (marker.epoch > evidence->epoch) {
        evidence->epoch = marker.epoch;
        if (marker.epoch > witness->backup->epoch)
            error_format(&evidence->doubt, "%s has seen epoch %" PRIu64, server, marker.epoch);
    }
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
    struct timeval timeout = clock_interval(TIMEOUT_MS);
    const struct address *server = &group->servers[index].address;
    struct witness witness = {
        backup, group, server,
        memory_require(redisConnectWithTimeout(server->host, server->port, timeout)), evidence};
    bool answered = !witness.connection->err &&
                    redisSetTimeout(witness.connection, timeout) == REDIS_OK &&
                    read_marker(&witness) && (index > 0 || sample_keys(&witness));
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
