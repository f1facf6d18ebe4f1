/* The simulator's connections. They are harsher than TCP: a message can be lost, or overtaken,
 * while its link lives on. */
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "tests/simulator/world.h"

#define EVERYONES_IP "192.0.2.1"

/* Side 0 has dialled. */
struct pipe {
    size_t references;
    struct member *members[2];
    struct gossip_link *links[2]; /* NULL before it is accepted, and once it is closed */
    int64_t last_arrival_ms[2];
};

static bool is_cut(const struct pipe *pipe, int to_side)
{
    const struct world *world = pipe->members[0]->world;
    return world
        ->cuts[pipe->members[!to_side]->index * world->size + pipe->members[to_side]->index];
}

static void release(struct pipe *pipe)
{
    if (--pipe->references == 0)
        free(pipe);
}

static void carry(struct pipe *pipe, int side, enum happening_kind kind, struct slice bytes)
{
    struct world *world = pipe->members[0]->world;
    const struct weather *weather = &world->weather;
    if (is_cut(pipe, side) || (int)world_random(world, 1000) < weather->loss_per_mille)
        return;
    /* Most messages are quick, and a few are very slow. */
    int64_t longest_ms = world_random(world, 10) == 0 ? weather->longest_delay_ms
                                                      : weather->longest_delay_ms / 20 + 1;
    int64_t time_ms = world->now_ms + 1 + (int64_t)world_random(world, longest_ms);
    if (!weather->reorders)
        time_ms = MAX(time_ms, pipe->last_arrival_ms[side]);
    pipe->last_arrival_ms[side] = MAX(time_ms, pipe->last_arrival_ms[side]);
    pipe->references++;
    struct happening happening = {
        .time_ms = time_ms, .kind = kind, .pipe = pipe, .side = side, .length = bytes.length};
    if (bytes.length > 0)
        happening.bytes = memcpy(memory_resize(NULL, bytes.length, 1), bytes.data, bytes.length);
    world_schedule(world, happening);
}

void network_connect(struct member *member, struct gossip_link *link, int target)
{
    struct pipe *pipe = link->handle = memory_new(1, sizeof(*pipe));
    *pipe = (struct pipe){
        .references = 1, .members = {member, &member->world->members[target]}, .links = {link}};
    carry(pipe, 1, HAPPENING_DIAL, (struct slice){0});
}

void network_send(struct member *member, struct gossip_link *link, struct slice bytes)
{
    member->bytes_sent += bytes.length;
    if (link->is_inbound || link->is_connected)
        carry(link->handle, !link->is_inbound, HAPPENING_MESSAGE, bytes);
}

void network_close(struct member *member, struct gossip_link *link)
{
    (void)member;
    struct pipe *pipe = link->handle;
    pipe->links[link->is_inbound] = NULL;
    carry(pipe, !link->is_inbound, HAPPENING_HANGUP, (struct slice){0});
    release(pipe);
}

static void accept_dial(struct pipe *pipe)
{
    struct member *member = pipe->members[1];
    if (member->gossip) {
        pipe->links[1] = gossip_accept(member_gossip(member), EVERYONES_IP, EVERYONES_IP);
        pipe->links[1]->handle = pipe;
        pipe->references++;
    }
    carry(pipe, 0, member->gossip ? HAPPENING_CONNECTED : HAPPENING_HANGUP, (struct slice){0});
}

void network_happen(struct world *world, const struct happening *happening)
{
    (void)world;
    struct pipe *pipe = happening->pipe;
    struct gossip_event event = {.link = pipe->links[happening->side],
                                 .bytes = {happening->bytes, happening->length}};
    if (happening->kind == HAPPENING_DIAL) {
        accept_dial(pipe);
    } else if (event.link) {
        event.kind = happening->kind == HAPPENING_MESSAGE     ? EVENT_RECEIVED
                     : happening->kind == HAPPENING_CONNECTED ? EVENT_CONNECTED
                                                              : EVENT_LOST;
        member_step(pipe->members[happening->side], event);
    } else if (happening->kind != HAPPENING_HANGUP) {
        carry(pipe, !happening->side, HAPPENING_HANGUP, (struct slice){0});
    }
}

void network_discard(const struct happening *happening)
{
    free(happening->bytes);
    if (happening->pipe)
        release(happening->pipe);
}
