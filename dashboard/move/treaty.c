#include "dashboard/move/treaty.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "dashboard/transfer/envoy.h"

enum {
    POLL_US = 200,
    SOURCE_PATIENCE_MS = 1500, /* to hear of the target's claim; the target waits 2 s */
    REPLICA_PATIENCE_MS = 200,
};

struct treaty {
    struct errand *errand;
    const char *source_id, *target_id;
    char *slots;
    struct channel *target;
    struct channel **sources; /* the master's first */
    size_t source_count;
    uint64_t token; /* of the pledges that may still be released; or 0 */
};

static char *write_slots(const struct errand *errand)
{
    char *text;
    size_t length;
    FILE *stream = memory_require(open_memstream(&text, &length));
    const char *separator = "";
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        unsigned first = slot;
        while (slot < SLOT_COUNT && errand_has_slot(errand, slot))
            slot++;
        if (slot > first) {
            fprintf(stream, "%s%u-%u", separator, first, slot - 1);
            separator = ",";
        }
    }
    fclose(stream);
    return memory_require(text);
}

static struct channel *reach(const struct errand *errand, const struct topology_server *server,
                             struct error *error)
{
    struct channel *node = envoy_open(&server->node, &errand->halt, error);
    struct reply id;
    if (node && envoy_tell(node, &id, error, "CLUSTER MYID") &&
        (slice_equal(id.text, slice_of(server->node_id)) ||
         error_set(error, "node %s has a new id", server->node.text)))
        return node;
    channel_free(node);
    return NULL;
}

struct treaty *treaty_open(struct errand *errand, struct error *error)
{
    const struct topology_group *source = errand->source, *target = errand->parts[0].target;
    struct treaty *treaty = memory_new(1, sizeof(*treaty));
    *treaty = (struct treaty){.errand = errand,
                              .source_id = source->servers[0].node_id,
                              .target_id = target->servers[0].node_id,
                              .slots = write_slots(errand),
                              .sources = memory_new(source->server_count, sizeof(struct channel *)),
                              .source_count = 1};
    if (!(treaty->target = reach(errand, &target->servers[0], error)) ||
        !(treaty->sources[0] = reach(errand, &source->servers[0], error))) {
        treaty_close(treaty);
        return NULL;
    }
    for (size_t i = 1; i < source->server_count; i++) {
        struct channel *replica = reach(errand, &source->servers[i], error);
        if (replica)
            treaty->sources[treaty->source_count++] = replica;
        else
            log_warning("move %" PRIu64 ": going on without a replica of the source: %s",
                        errand->parts[0].move->id, error->text);
    }
    return treaty;
}

void treaty_close(struct treaty *treaty)
{
    if (!treaty)
        return;
    treaty_release(treaty);
    channel_free(treaty->target);
    for (size_t i = 0; i < treaty->source_count; i++)
        channel_free(treaty->sources[i]);
    free(treaty->sources);
    free(treaty->slots);
    free(treaty);
}

/* The target comes first, or a pledge could be revoked before there was anything to shut out. */
bool treaty_pledge(struct treaty *treaty, uint64_t token, struct error *error)
{
    treaty->token = token;
    bool goes_on =
        envoy_tell(treaty->target, NULL, error, "KEYWAY EXPECT %" PRIu64 " %s %s %s", token,
                   treaty->source_id, treaty->slots, treaty->errand->parts[0].target_run);
    for (size_t i = 0; goes_on && i < treaty->source_count; i++)
        goes_on = envoy_tell(treaty->sources[i], NULL, error, "KEYWAY PLEDGE %" PRIu64 " %s %s",
                             token, treaty->target_id, treaty->slots);
    return goes_on;
}

bool treaty_hold(struct treaty *treaty, int64_t deadline_ms, bool *is_drained, struct error *error)
{
    for (struct reply reply;
         envoy_tell(treaty->sources[0], &reply, error, "KEYWAY HOLD %" PRIu64, treaty->token);
         usleep(POLL_US)) {
        *is_drained = reply.number == 1;
        if (*is_drained || clock_now_ms() >= deadline_ms)
            return true;
    }
    return false;
}

/* Whoever does not hear this finds out by itself. */
static void tell_release(struct channel *node, uint64_t token)
{
    envoy_tell(node, NULL, &(struct error){""}, "KEYWAY RELEASE %" PRIu64, token);
}

void treaty_release(struct treaty *treaty)
{
    if (!treaty->token)
        return;
    for (size_t i = 0; i < treaty->source_count; i++)
        tell_release(treaty->sources[i], treaty->token);
    tell_release(treaty->target, treaty->token);
    treaty->token = 0;
}

static bool await_word(const struct treaty *treaty, struct channel *node, int64_t patience_ms,
                       struct error *error)
{
    int64_t started_ms = clock_now_ms();
    for (struct cluster_map *map; (map = envoy_read_map(node, error));) {
        bool has_heard = envoy_is_owner(map, treaty->errand->parts[0].slot, treaty->target_id);
        cluster_map_free(map);
        int64_t waited_ms = clock_now_ms() - started_ms;
        if (has_heard || waited_ms >= patience_ms)
            return has_heard || error_set(error, "node %s has not heard of the target's claim",
                                          channel_address(node)->text);
        usleep(POLL_US + 50 * waited_ms);
    }
    return false;
}

bool treaty_commit(struct treaty *treaty, struct error *error)
{
    uint64_t token = treaty->token;
    struct reply reply;
    if (!envoy_tell(treaty->sources[0], &reply, error, "KEYWAY CEDE %" PRIu64, token))
        return false;
    bool is_taken = envoy_tell(treaty->target, &reply, error, "KEYWAY TAKE %" PRIu64 " %" PRId64,
                               token, reply.number);
    if (!reply_failed(reply))
        treaty->token = 0;
    if (!is_taken || !await_word(treaty, treaty->sources[0], SOURCE_PATIENCE_MS, error))
        return false;
    for (size_t i = 1; i < treaty->source_count; i++)
        if (!await_word(treaty, treaty->sources[i], REPLICA_PATIENCE_MS, error))
            log_warning("move %" PRIu64 ": %s", treaty->errand->parts[0].move->id, error->text);
    tell_release(treaty->target, token);
    return true;
}
