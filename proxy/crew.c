#include "proxy/crew.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "coord/marker.h"
#include "proxy/catalogue/keeper.h"
#include "proxy/mailbox.h"
#include "proxy/measure/observatory.h"
#include "proxy/pubsub/census.h"
#include "proxy/sentinel/referral.h"
#include "proxy/sentinel/roster.h"

enum {
    MOST_AUTOMATIC_THREADS = 8,
    /* File descriptors that are not clients': the log, the store, loops, pipes and resolvers. */
    DESCRIPTORS_OF_PROCESS = 24,
    DESCRIPTORS_OF_WORKER = 9,
    USUAL_CONNECTIONS = 3,   /* from a worker to a master: one for each protocol, and a feed */
    REPLICA_CONNECTIONS = 2, /* from a worker to a replica that is read */
    KEEPER_CONNECTIONS = 1,  /* to a master */
    METRICS_DESCRIPTORS = 6, /* a pipe, a listener with its spare, a dashboard and a scraper */
    WARNING_INTERVAL_MS = 10000,
};

struct crew {
    struct commons commons;
    struct station **stations; /* by index of worker; NULL from the first that could not be made */
    struct observatory *observatory;
    struct event *news_event;
    crew_callback *callback;
    void *context;
    int64_t next_warning_ms;
    size_t size;
    struct worker *workers[];
};

static size_t choose_size(const struct settings *settings)
{
    size_t chosen = settings_number(settings, SETTING_THREADS);
    if (chosen > 0)
        return chosen;
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0)
        return MOST_AUTOMATIC_THREADS;
    return MIN(CPU_COUNT(&allowed), MOST_AUTOMATIC_THREADS);
}

static void on_news(evutil_socket_t news, short events, void *context)
{
    (void)events;
    struct crew *crew = context;
    eventfd_t count;
    eventfd_read(news, &count);
    crew->callback(crew->context);
}

struct crew *crew_start(struct event_base *base, const struct settings *settings,
                        const struct address *announced, crew_callback *callback, void *context,
                        struct error *error)
{
    int news = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (news < 0) {
        error_format(error, "cannot make an eventfd: %s", strerror(errno));
        return NULL;
    }
    size_t size = choose_size(settings);
    struct crew *crew = memory_new(1, sizeof(*crew) + size * sizeof(struct worker *));
    crew->commons = (struct commons){.settings = settings,
                                     .announced = *announced,
                                     .news = news,
                                     .beacon = {.bell = news, .lock = PTHREAD_MUTEX_INITIALIZER},
                                     .started_ms = clock_now_ms(),
                                     .worker_count = size,
                                     .census = census_new(),
                                     .roster = roster_new(),
                                     .referrals = memory_new(1, sizeof(struct referrals)),
                                     .mailboxes = memory_new(size, sizeof(struct mailbox *))};
    for (size_t index = 0; index + 1 < sizeof(crew->commons.run_id); index++)
        crew->commons.run_id[index] = "0123456789abcdef"[arc4random_uniform(16)];
    crew->commons.name =
        memory_format(MARKER_PROXY_NAME "%s:%.12s", announced->text, crew->commons.run_id);
    crew->stations = memory_new(size + 1, sizeof(struct station *));
    crew->news_event = memory_require(event_new(base, news, EV_READ | EV_PERSIST, on_news, crew));
    event_add(crew->news_event, NULL);
    crew->callback = callback;
    crew->context = context;
    crew->commons.keeper = keeper_new(base, settings, announced, error);
    if (crew->commons.keeper)
        crew->observatory = observatory_new(base, &crew->commons, crew->stations, error);
    if (!crew->observatory) {
        crew_stop(crew);
        return NULL;
    }
    for (; crew->size < size; crew->size++) {
        struct station *station = station_new(&crew->commons, crew->size, error);
        crew->stations[crew->size] = station;
        if (station)
            observatory_equip(crew->observatory, station);
        crew->workers[crew->size] = station ? worker_start(station, error) : NULL;
        if (!crew->workers[crew->size]) {
            crew_stop(crew);
            return NULL;
        }
    }
    return crew;
}

/* Requests may be on a tour of the stations, so none is freed until all have stopped. */
static void free_stations(struct station **stations)
{
    for (struct station **station = stations; *station; station++)
        station_stop(*station);
    for (bool had_letters = true; had_letters;) {
        had_letters = false;
        for (struct station **station = stations; *station; station++)
            had_letters |= mailbox_open_all((*station)->mailbox);
    }
    for (struct station **station = stations; *station; station++)
        station_free(*station);
    free(stations);
}

void crew_stop(struct crew *crew)
{
    crew_order(crew, worker_stop);
    free_stations(crew->stations);
    observatory_free(crew->observatory);
    if (crew->commons.keeper)
        keeper_free(crew->commons.keeper);
    event_free(crew->news_event);
    close(crew->commons.news);
    census_free(crew->commons.census);
    roster_free(crew->commons.roster);
    free(crew->commons.referrals);
    free(crew->commons.name);
    free(crew->commons.mailboxes);
    free(crew);
}

/* Clients must leave enough descriptors to reach the servers again and to read the store. */
static void limit_clients(struct crew *crew, const struct board *board)
{
    const struct topology *topology = board->topology;
    size_t group_count = topology->group_count, watched = 0;
    for (size_t index = 0; index < group_count; index++)
        if (topology->groups[index].server_count > 1)
            watched += topology->groups[index].server_count;
    size_t wanted = settings_number(crew->commons.settings, SETTING_MAX_CLIENTS);
    size_t reserved = DESCRIPTORS_OF_PROCESS + METRICS_DESCRIPTORS +
                      group_count * KEEPER_CONNECTIONS + watched +
                      crew->size * (DESCRIPTORS_OF_WORKER + group_count * USUAL_CONNECTIONS);
    if (board->read_from != READ_FROM_MASTER)
        reserved += crew->size * (board->firsts[group_count] - group_count) * REPLICA_CONNECTIONS;
    struct rlimit files = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &files);
    size_t possible = files.rlim_cur > reserved ? files.rlim_cur - reserved : 1;
    size_t limit = MIN(wanted, possible);
    if (limit < wanted && limit != crew->commons.client_limit)
        log_warning(
            "taking at most %zu clients, though max-clients is %zu; raise the limit on open "
            "files (ulimit -n) to %zu",
            limit, wanted, wanted + reserved);
    crew->commons.client_limit = limit;
}

void crew_give_topology(struct crew *crew, struct board *board)
{
    limit_clients(crew, board);
    keeper_give_topology(crew->commons.keeper, board->topology);
    for (size_t index = 0; index < crew->size; index++)
        worker_give_topology(crew->workers[index], board);
    observatory_give_topology(crew->observatory, board->topology);
}

bool crew_give_client(struct crew *crew, int socket)
{
    struct worker *least_busy = crew->workers[0];
    size_t total = 0;
    for (size_t index = 0; index < crew->size; index++) {
        size_t count = worker_client_count(crew->workers[index]);
        total += count;
        if (count < worker_client_count(least_busy))
            least_busy = crew->workers[index];
    }
    if (total < crew->commons.client_limit) {
        worker_give_client(least_busy, socket);
        return true;
    }
    crew->commons.rejected_clients++;
    if (clock_now_ms() >= crew->next_warning_ms) {
        crew->next_warning_ms = clock_now_ms() + WARNING_INTERVAL_MS;
        log_warning(
            "refusing new clients: %zu are all that max-clients and the limit on open files "
            "allow",
            total);
    }
    return false;
}

void crew_order(struct crew *crew, void (*order)(struct worker *worker))
{
    for (size_t index = 0; index < crew->size; index++)
        order(crew->workers[index]);
}

uint64_t crew_epoch(const struct crew *crew)
{
    uint64_t lowest = UINT64_MAX;
    for (size_t index = 0; index < crew->size; index++) {
        uint64_t epoch = worker_epoch(crew->workers[index]);
        lowest = MIN(lowest, epoch);
    }
    return lowest;
}

bool crew_was_behind(struct crew *crew)
{
    return atomic_exchange(&crew->commons.is_behind, false);
}

struct beacon *crew_beacon(struct crew *crew)
{
    return &crew->commons.beacon;
}

const char *crew_name(const struct crew *crew)
{
    return crew->commons.name;
}

struct roster *crew_roster(const struct crew *crew)
{
    return crew->commons.roster;
}

struct observatory *crew_observatory(const struct crew *crew)
{
    return crew->observatory;
}

bool crew_has_ended(const struct crew *crew)
{
    for (size_t index = 0; index < crew->size; index++)
        if (!worker_has_ended(crew->workers[index]))
            return false;
    return true;
}
