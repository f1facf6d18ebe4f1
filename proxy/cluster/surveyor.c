#include "proxy/cluster/surveyor.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/resp/encode.h"
#include "common/resp/reply.h"
#include "common/timer.h"
#include "proxy/catalogue/errand.h"
#include "proxy/cluster/chart.h"

enum {
    CALM_MS = 250,
    BRISK_MS = 50,
    LEAST_GAP_MS = 2, /* doubles up to BRISK_MS while hurrying brings nothing new */
    LEAST_PATIENCE_MS = 500,
    MOST_PATIENCE_MS = 4000,
    /* If for so long every answer has seemed out of date, it is the map in hand that is wrong. */
    DOUBT_MS = 2000,
};

struct surveyor {
    struct buffer_pool pool;
    struct errand_means means;
    surveyor_callback *callback;
    void *context;
    struct event *timer;
    struct address *seeds;
    size_t seed_count; /* 0 while it rests */
    bool expects_change;

    struct cluster_map *map;
    struct address speaker, hint;
    struct errand *errand; /* to the speaker; NULL if another is to be chosen */
    bool is_asking, is_hurried, has_warned;
    size_t turn, failures;
    int64_t ended_ms, gap_ms, doubted_ms;
};

static bool is_well(const struct cluster_node *node)
{
    return node->is_connected && node->address.port != 0 &&
           !(node->flags & (CLUSTER_SUSPECT | CLUSTER_FAILED));
}

static bool has_trouble(const struct cluster_map *map)
{
    for (size_t index = 0; index < map->node_count; index++)
        if (map->nodes[index].slot_count > 0 && !is_well(&map->nodes[index]))
            return true;
    return false;
}

static size_t node_count(const struct surveyor *surveyor)
{
    return surveyor->map ? surveyor->map->node_count : 0;
}

/* Goes round the nodes that are well, and once those have all failed, the others and the seeds. */
static struct address next_speaker(struct surveyor *surveyor)
{
    size_t count = node_count(surveyor), total = count + surveyor->seed_count;
    for (size_t step = 0;; step++) {
        size_t index = surveyor->turn++ % total;
        bool takes_any = surveyor->failures >= count || step >= total;
        const struct cluster_node *node = index < count ? &surveyor->map->nodes[index] : NULL;
        if (!node && takes_any)
            return surveyor->seeds[index - count];
        if (node && node->address.port != 0 && (takes_any || is_well(node)))
            return node->address;
    }
}

static void dismiss_speaker(struct surveyor *surveyor)
{
    if (surveyor->errand)
        errand_free(surveyor->errand);
    surveyor->errand = NULL;
    surveyor->is_asking = false;
}

static void set_timer(struct surveyor *surveyor)
{
    bool is_brisk = !surveyor->map || surveyor->expects_change || has_trouble(surveyor->map);
    int64_t pause_ms = is_brisk ? BRISK_MS : CALM_MS;
    if (surveyor->failures > node_count(surveyor) + surveyor->seed_count)
        pause_ms = CALM_MS;
    else if (surveyor->is_hurried || surveyor->failures > 0 || surveyor->doubted_ms)
        pause_ms = surveyor->gap_ms;
    timer_start(surveyor->timer, MAX(surveyor->ended_ms + pause_ms - clock_now_ms(), 0));
}

static struct cluster_map *read_map(struct surveyor *surveyor, struct error *error)
{
    struct reply answer = reply_at(errand_answers(surveyor->errand), 0);
    struct cluster_map *map = NULL;
    if (errand_failure(surveyor->errand))
        error_format(error, "%s", errand_failure(surveyor->errand));
    else if (answer.type != '$')
        error_format(error, "it said: %.*s", (int)MIN(answer.text.length, 200), answer.text.data);
    else
        map = cluster_map_parse(answer.text, &surveyor->speaker, error);
    if (!map || chart_can_use(map))
        return map;
    cluster_map_free(map);
    error_format(error, "it knows of no node that has slots");
    return NULL;
}

static void note_failure(struct surveyor *surveyor, const struct error *error)
{
    bool has_tried_all = ++surveyor->failures >= node_count(surveyor) + surveyor->seed_count;
    log_write(has_tried_all && !surveyor->has_warned ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
              "cannot learn the cluster's map from node %s (%s), and will go on trying; nodes must "
              "have cluster mode on, and need no password",
              surveyor->speaker.text, error->text);
    surveyor->has_warned |= has_tried_all;
    dismiss_speaker(surveyor);
}

/* A node that sees trouble may be the one that is cut off, so the next question is for another. */
static void consider(struct surveyor *surveyor, struct cluster_map *map)
{
    surveyor->failures = 0;
    surveyor->has_warned = false;
    bool is_behind = surveyor->map && chart_is_behind(map, surveyor->map);
    if (is_behind || has_trouble(map))
        dismiss_speaker(surveyor);
    if (is_behind && !surveyor->doubted_ms)
        surveyor->doubted_ms = surveyor->ended_ms;
    if (is_behind && surveyor->ended_ms - surveyor->doubted_ms < DOUBT_MS) {
        cluster_map_free(map);
        return;
    }
    if (!surveyor->map || !cluster_map_agrees(map, surveyor->map))
        surveyor->gap_ms = LEAST_GAP_MS;
    surveyor->doubted_ms = 0;
    cluster_map_free(surveyor->map);
    surveyor->map = map;
}

static void on_answered(void *context)
{
    struct surveyor *surveyor = context;
    surveyor->is_asking = false;
    surveyor->ended_ms = clock_now_ms();
    surveyor->gap_ms = MIN(MAX(2 * surveyor->gap_ms, LEAST_GAP_MS), BRISK_MS);
    struct error error;
    struct cluster_map *map = read_map(surveyor, &error);
    if (map)
        consider(surveyor, map);
    else
        note_failure(surveyor, &error);
    set_timer(surveyor);
    surveyor->callback(surveyor->context, !surveyor->is_hurried);
}

/* Only a node that the map has is asked on a hint, which may have come from a script's error. */
static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct surveyor *surveyor = context;
    bool takes_hint = surveyor->hint.port != 0 && surveyor->map && surveyor->failures == 0 &&
                      cluster_map_find_at(surveyor->map, &surveyor->hint);
    if (takes_hint && !address_equal(&surveyor->hint, &surveyor->speaker))
        dismiss_speaker(surveyor);
    if (!surveyor->errand) {
        surveyor->speaker = takes_hint ? surveyor->hint : next_speaker(surveyor);
        surveyor->errand = errand_new(&surveyor->means, &surveyor->speaker, on_answered, surveyor);
    }
    if (!surveyor->is_hurried && surveyor->failures == 0 && !surveyor->doubted_ms)
        surveyor->gap_ms = 0;
    surveyor->hint.port = 0;
    surveyor->is_hurried = false;
    surveyor->is_asking = true;
    ENCODE_COMMAND(&surveyor->pool, errand_ask(surveyor->errand), slice_of("CLUSTER"),
                   slice_of("NODES"));
    errand_send(surveyor->errand,
                MIN(LEAST_PATIENCE_MS * (1 + (int64_t)surveyor->failures), MOST_PATIENCE_MS));
}

struct surveyor *surveyor_new(struct event_base *base, const struct settings *settings,
                              surveyor_callback *callback, void *context, struct error *error)
{
    struct dialer *dialer = dialer_new(base, settings_text(settings, SETTING_DNS_SERVER), error);
    if (!dialer)
        return NULL;
    struct surveyor *surveyor = memory_new(1, sizeof(*surveyor));
    buffer_pool_init(&surveyor->pool);
    surveyor->means = (struct errand_means){base, dialer, &surveyor->pool};
    surveyor->callback = callback;
    surveyor->context = context;
    surveyor->timer = memory_require(evtimer_new(base, on_timer, surveyor));
    return surveyor;
}

void surveyor_free(struct surveyor *surveyor)
{
    surveyor_rest(surveyor);
    event_free(surveyor->timer);
    dialer_free(surveyor->means.dialer);
    buffer_pool_clear(&surveyor->pool);
    free(surveyor);
}

void surveyor_give_seeds(struct surveyor *surveyor, struct address *seeds, size_t count,
                         bool expects_change)
{
    free(surveyor->seeds);
    surveyor->seeds = seeds;
    surveyor->seed_count = count;
    surveyor->expects_change = expects_change;
    if (!surveyor->is_asking)
        set_timer(surveyor);
}

void surveyor_rest(struct surveyor *surveyor)
{
    dismiss_speaker(surveyor);
    evtimer_del(surveyor->timer);
    cluster_map_free(surveyor->map);
    free(surveyor->seeds);
    surveyor->map = NULL;
    surveyor->seeds = NULL;
    surveyor->seed_count = surveyor->failures = 0;
    surveyor->doubted_ms = 0;
}

void surveyor_hurry(struct surveyor *surveyor, const struct address *hint)
{
    if (surveyor->seed_count == 0)
        return;
    surveyor->is_hurried = true;
    if (hint->port != 0)
        surveyor->hint = *hint;
    if (!surveyor->is_asking)
        set_timer(surveyor);
}

const struct cluster_map *surveyor_map(const struct surveyor *surveyor)
{
    return surveyor->map;
}
