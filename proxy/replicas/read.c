#include "proxy/replicas/read.h"

#include "common/clock.h"
#include "common/resp/reply_framer.h"
#include "proxy/moves/detour.h"
#include "proxy/replicas/ledger.h"
#include "proxy/session/session.h"

/* Lives in `memory` until its request is answered. */
struct read {
    struct part_listener listener;
    struct operation operation;
    struct buffer *memory;
    struct station *station;
    struct request *request;
    struct replica_lane *lane; /* NULL once it has gone to the master */
    struct dialect dialect;
    int group_id;
    uint64_t routing; /* the relay's, when it was sent */
    size_t length;
    char command[];
};

static void finish(struct read *read, struct request *part)
{
    struct station *station = read->station;
    struct request *request = read->request;
    hold_end_operation(&station->hold, &read->operation);
    station->readers.read_count--;
    session_of(request->client)->ledger->read_count--;
    buffer_release(station_pool(station), read->memory);
    request_take_reply(part, part->reply.length, &request->reply);
    request_answer(request);
}

static void ask_master(struct read *read)
{
    struct rope command = {0};
    rope_copy(station_pool(read->station), &command, (struct slice){read->command, read->length});
    read->station->counts.replica_retries++;
    detour_follow_keys(read->station, request_start_part(read->request, &read->listener), &command,
                       read->dialect, NULL);
}

/* Whether the error is about the replica, and not about the command. */
static bool shows_trouble(const struct request *part)
{
    char text[16];
    struct slice error = {text, rope_peek(&part->reply, text, sizeof(text))};
    return slice_begins_with(error, slice_of("-LOADING")) ||
           slice_begins_with(error, slice_of("-MASTERDOWN")) ||
           slice_begins_with(error, slice_of("-BUSY"));
}

static bool is_good(const struct read *read, const struct request *part)
{
    struct replica *replica = read->lane->replica;
    if (!replica || read->routing != read->station->relay->routing)
        return false;
    if (!reply_is_error(&part->reply))
        return readers_trust(&read->station->readers, replica);
    if (shows_trouble(part))
        replica->floor_us = clock_read_us(CLOCK_MONOTONIC);
    return false;
}

static void on_answered(struct part_listener *listener, struct request *part)
{
    struct read *read = CONTAINER_OF(listener, struct read, listener);
    if (!read->lane) {
        finish(read, part);
        return;
    }
    bool is_final = part->client->state == CLIENT_CLOSED || is_good(read, part);
    replica_lane_end_read(read->lane);
    read->lane = NULL;
    if (is_final) {
        read->station->counts.replica_reads++;
        finish(read, part);
        return;
    }
    struct rope rejected = {0};
    request_take_reply(part, part->reply.length, &rejected);
    rope_clear(request_pool(part), &rejected);
    ask_master(read);
}

static bool is_in_the_way(struct operation *operation)
{
    struct read *read = CONTAINER_OF(operation, struct read, operation);
    struct station *station = read->station;
    unsigned aim = read->request->aim, slot = aim - AIM_FIRST_SLOT;
    bool is_concerned = aim >= AIM_FIRST_SLOT ? topology_move_of(station->router.topology, slot) ||
                                                    hold_has_slot(&station->hold, slot)
                                              : read->routing != station->relay->routing ||
                                                    hold_involves(&station->hold, read->group_id);
    if (is_concerned && read->lane && read->lane->backend)
        readers_hasten(&station->readers, read->lane);
    return is_concerned;
}

void read_submit(struct station *station, struct replica_lane *lane, struct request *request)
{
    struct buffer_pool *pool = station_pool(station);
    size_t length = lane->draft.length;
    struct buffer *memory = buffer_new(pool, sizeof(struct read) + length);
    struct read *read = (struct read *)memory->data;
    *read = (struct read){.listener = {on_answered},
                          .memory = memory,
                          .station = station,
                          .request = request,
                          .lane = lane,
                          .dialect = lane->dialect,
                          .group_id = station->router.topology->groups[lane->replica->group].id,
                          .routing = station->relay->routing,
                          .length = length};
    rope_peek(&lane->draft, read->command, length);
    hold_begin_operation(&station->hold, &read->operation, is_in_the_way);
    station->readers.read_count++;
    session_of(request->client)->ledger->read_count++;
    lane->read_count++;
    rope_move(pool, backend_begin(lane->backend), &lane->draft, length);
    struct request *part = request_start_part(request, &read->listener);
    part->effect = EFFECT_OTHER; /* so that the back end does not keep it for a second try */
    backend_submit(lane->backend, part);
}
