#include "proxy/replicas/readers.h"

#include "common/timer.h"
#include "proxy/replicas/steering.h"

enum {
    REVIEW_MS = 10,
    /* Less than it takes to fence a master, commit a move, and have a deletion reach a replica. */
    POLL_GAP_US = 250,
    MOST_CANDIDATES = 32, /* for one read */
    UNREST_US = 2000000,
};

static size_t server_total(const struct board *board)
{
    return board->firsts[board->topology->group_count];
}

/* Replicas have no fence of their own, so the master's stands in: a worker that is fenced loses its
 * connection there before the source of a move is cleaned. */
static bool is_group_open(const struct readers *readers, size_t group)
{
    return readers->board->topology->groups[group].failover == FAILOVER_NONE &&
           backend_is_connected(master_main_lane(readers->router->masters[group]));
}

static bool is_fresh(const struct readers *readers, const struct replica *replica, int64_t since_us,
                     int64_t now_us)
{
    int64_t as_of_us = *replica->as_of_us;
    return now_us >= readers->unrest_until_us && as_of_us > since_us &&
           as_of_us > replica->floor_us && now_us - as_of_us <= readers->board->max_lag_us;
}

static bool is_fit(const struct readers *readers, const struct replica *replica, int64_t now_us)
{
    return is_group_open(readers, replica->group) && is_fresh(readers, replica, 0, now_us);
}

static void review_soon(struct readers *readers)
{
    if (!readers->is_timer_set)
        readers->is_timer_set = timer_start(readers->timer, REVIEW_MS);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct readers *readers = context;
    readers->is_timer_set = false;
    /* Writes must wait for the last reads even after the setting has changed. */
    readers->is_alert = readers->replicas || readers->read_count > 0;
    bool is_active = readers->read_count > 0;
    int64_t now_us = clock_read_us(CLOCK_MONOTONIC);
    for (size_t index = 0; readers->replicas && index < server_total(readers->board); index++) {
        struct replica *replica = readers->replicas[index];
        if (replica)
            is_active |= replica_review(replica, is_fit(readers, replica, now_us), now_us);
    }
    if (is_active)
        review_soon(readers);
}

void readers_init(struct readers *readers, struct router *router)
{
    *readers = (struct readers){.router = router};
    readers->timer = memory_require(evtimer_new(router->relay->loop.base, on_timer, readers));
}

/* Takes the replica from the present list, if it is there and has the same master. */
static struct replica *take_replica(struct readers *readers, const struct topology_group *group,
                                    const struct address *address)
{
    const struct topology *topology = readers->board ? readers->board->topology : NULL;
    const struct topology_group *former =
        topology && readers->replicas ? topology_find_group(topology, group->id) : NULL;
    size_t server = former ? topology_find_server(former, address) : 0;
    if (!former || server == former->server_count ||
        !address_equal(topology_master(former), topology_master(group))) {
        struct replica *replica = replica_new(readers->router->relay, address);
        replica->floor_us = clock_read_us(CLOCK_MONOTONIC);
        return replica;
    }
    struct replica **place =
        &readers->replicas[readers->board->firsts[former - topology->groups] + server];
    struct replica *replica = *place;
    *place = NULL;
    return replica;
}

/* By index of group in `next`; the caller frees it. */
static bool *find_gainers(const struct topology *topology, const struct topology *next)
{
    bool *has_gained = memory_new(next->group_count, sizeof(bool));
    /* A slot may have left and come back between the two. */
    uint64_t commits = next->commits - topology->commits;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        has_gained[next->owners[slot]] |=
            topology->groups[topology->owners[slot]].id != next->groups[next->owners[slot]].id ||
            next->ages[slot] < commits;
    return has_gained;
}

static struct replica **list_replicas(struct readers *readers, struct board *board)
{
    const struct topology *next = board->topology;
    struct replica **replicas = memory_new(server_total(board), sizeof(struct replica *));
    bool *has_gained = find_gainers(readers->board ? readers->board->topology : next, next);
    for (size_t group = 0; group < next->group_count; group++) {
        for (size_t server = 1; server < next->groups[group].server_count; server++) {
            size_t index = board->firsts[group] + server;
            struct replica *replica = replicas[index] = take_replica(
                readers, &next->groups[group], &next->groups[group].servers[server].address);
            replica->group = group;
            replica->is_node = next->mode == TOPOLOGY_NATIVE;
            replica->as_of_us = &board->as_of_us[index];
            if (has_gained[group])
                replica->floor_us = clock_read_us(CLOCK_MONOTONIC);
            if (has_gained[group] && replica->is_node)
                readers_note_unrest(readers);
        }
    }
    free(has_gained);
    return replicas;
}

static void release_replicas(struct readers *readers)
{
    for (size_t index = 0; readers->replicas && index < server_total(readers->board); index++)
        if (readers->replicas[index])
            replica_free(readers->replicas[index]);
    free(readers->replicas);
    free(readers->polled_us);
    board_release(readers->board);
}

void readers_apply(struct readers *readers, struct board *board)
{
    bool is_on = board->read_from != READ_FROM_MASTER;
    struct replica **replicas = is_on ? list_replicas(readers, board) : NULL;
    release_replicas(readers);
    readers->board = board;
    readers->replicas = replicas;
    readers->polled_us = memory_new(board->topology->group_count, sizeof(int64_t));
    if (is_on && !readers->is_alert)
        steering_assume_writes(readers->router->relay);
    readers->is_alert |= is_on;
    if (readers->is_alert)
        review_soon(readers);
}

void readers_stop(struct readers *readers)
{
    for (size_t index = 0; readers->replicas && index < server_total(readers->board); index++)
        if (readers->replicas[index])
            replica_stop(readers->replicas[index]);
}

void readers_clear(struct readers *readers)
{
    release_replicas(readers);
    event_free(readers->timer);
}

struct replica_lane *readers_choose(struct readers *readers, size_t group, struct dialect dialect)
{
    const struct readers_offer *offer = &readers->offer;
    if (!readers->replicas || !is_group_open(readers, group))
        return NULL;
    size_t first = readers->board->firsts[group] + 1;
    size_t total = readers->board->firsts[group + 1] - first;
    size_t start = total > MOST_CANDIDATES ? offer->spread : 0, count = 0;
    struct replica_lane *candidates[MOST_CANDIDATES];
    for (size_t step = 0; step < total && count < MOST_CANDIDATES; step++) {
        struct replica *replica = readers->replicas[first + (start + step) % total];
        if (!is_fresh(readers, replica, offer->written_us, offer->now_us))
            continue;
        candidates[count] = replica_lane(replica, dialect, offer->now_us);
        count += candidates[count] != NULL;
        review_soon(readers);
    }
    if (count == 0)
        return NULL;
    size_t choice = offer->spread % (count + (readers->board->read_from == READ_FROM_ANY));
    return choice < count ? candidates[choice] : NULL;
}

bool readers_trust(struct readers *readers, const struct replica *replica)
{
    int64_t now_us = clock_read_us(CLOCK_MONOTONIC);
    if (!is_fit(readers, replica, now_us))
        return false;
    if (now_us - readers->polled_us[replica->group] < POLL_GAP_US)
        return true;
    /* The end of the master's connection may be waiting behind this reply. */
    if (backend_has_hung_up(master_main_lane(readers->router->masters[replica->group])))
        return false;
    readers->polled_us[replica->group] = now_us;
    return true;
}

void readers_note_unrest(struct readers *readers)
{
    readers->unrest_until_us = clock_read_us(CLOCK_MONOTONIC) + UNREST_US;
}

void readers_hasten(struct readers *readers, struct replica_lane *lane)
{
    backend_mark(lane->backend);
    readers->is_timer_set = timer_start(readers->timer, REVIEW_MS);
}
