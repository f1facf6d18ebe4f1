/* The simulator's clock, and its queue of what is to happen. */
#include "tests/simulator/world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"

enum {
    START_MS = 1000000
};

uint64_t world_random(struct world *world, uint64_t limit)
{
    world->random = world->random * 6364136223846793005U + 1442695040888963407U;
    return (world->random >> 24) % limit;
}

void world_init(struct world *world, uint64_t seed, int size, int64_t node_timeout_ms)
{
    *world = (struct world){.seed = seed,
                            .random = seed * 0x9e3779b97f4a7c15,
                            .now_ms = START_MS,
                            .size = size,
                            .weather.longest_delay_ms = 1};
    world->members = memory_new(size, sizeof(*world->members));
    world->cuts = memory_new((size_t)size * size, sizeof(*world->cuts));
    for (int index = 0; index < size; index++) {
        int port = FIRST_PORT + index;
        world->members[index] = (struct member){
            .world = world,
            .index = index,
            .server = {.source = NOBODY},
            .settings = {.node_timeout_ms = node_timeout_ms,
                         .address = {.port = port, .bus_port = port + PEER_BUS_OFFSET},
                         .migration_barrier = 1,
                         .validity_factor = 10,
                         .allows_replica_migration = true,
                         .requires_full_coverage = true},
        };
    }
}

void world_clear(struct world *world)
{
    for (int index = 0; index < world->size; index++) {
        struct member *member = &world->members[index];
        if (member->gossip)
            member_crash(member);
        free(member->disk);
        free(member->votes);
    }
    for (size_t index = 0; index < world->heap_count; index++)
        network_discard(&world->heap[index]);
    free(world->heap);
    free(world->members);
    free(world->cuts);
    free(world->won_epochs);
}

static bool is_before(const struct happening *left, const struct happening *right)
{
    return left->time_ms != right->time_ms ? left->time_ms < right->time_ms
                                           : left->order < right->order;
}

void world_schedule(struct world *world, struct happening happening)
{
    if (world->heap_count == world->heap_capacity) {
        world->heap_capacity = world->heap_capacity * 2 + 64;
        world->heap = memory_resize(world->heap, world->heap_capacity, sizeof(happening));
    }
    happening.order = world->order++;
    size_t place = world->heap_count++;
    for (; place > 0 && is_before(&happening, &world->heap[(place - 1) / 2]);
         place = (place - 1) / 2)
        world->heap[place] = world->heap[(place - 1) / 2];
    world->heap[place] = happening;
}

static struct happening take_first(struct world *world)
{
    struct happening *heap = world->heap, first = heap[0], last = heap[--world->heap_count];
    size_t place = 0;
    for (size_t child; (child = 2 * place + 1) < world->heap_count; place = child) {
        child += child + 1 < world->heap_count && is_before(&heap[child + 1], &heap[child]);
        if (!is_before(&heap[child], &last))
            break;
        heap[place] = heap[child];
    }
    heap[place] = last;
    return first;
}

void world_run(struct world *world, int64_t duration_ms)
{
    int64_t end_ms = world->now_ms + duration_ms;
    while (world->heap_count > 0 && world->heap[0].time_ms <= end_ms) {
        struct happening happening = take_first(world);
        world->now_ms = happening.time_ms;
        if (happening.kind != HAPPENING_TICK)
            network_happen(world, &happening);
        else if (happening.member->gossip && happening.member->life == happening.life)
            member_tick(happening.member);
        network_discard(&happening);
    }
    world->now_ms = end_ms;
}

int64_t world_await(struct world *world, bool (*condition)(struct world *), int64_t limit_ms)
{
    int64_t start_ms = world->now_ms;
    while (!condition(world)) {
        if (world->now_ms - start_ms > limit_ms)
            return -1;
        world_run(world, GOSSIP_TICK_MS);
    }
    return world->now_ms - start_ms;
}

void world_fail(struct world *world, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    printf("seed %" PRIu64 " fails at %" PRId64 " ms: ", world->seed, world->now_ms - START_MS);
    vprintf(format, values);
    va_end(values);
    printf("\nreplay it with: simulator trace %" PRIu64 "\n", world->seed);
    fflush(stdout);
    _exit(EXIT_FAILURE);
}

void member_trace(const struct member *member, const char *format, ...)
{
    if (!member->world->is_traced)
        return;
    va_list values;
    va_start(values, format);
    printf("%7" PRId64 " %d %.6s  ", member->world->now_ms - START_MS, FIRST_PORT + member->index,
           member->gossip ? member_view(member)->myself->id.text : "------");
    vprintf(format, values);
    va_end(values);
    putchar('\n');
}
