#include "proxy/lookout/lookout.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "proxy/lookout/gauge.h"

/* Not MARKER_PROXY_NAME: the fence is to leave these connections alone. */
#define LOOKOUT_NAME "keyway-lookout:"

enum {
    INTERVAL_MS = 200,
    /* While replicas are read. A replica seems to be behind by up to one interval. */
    READING_INTERVAL_MS = 100,
    ROUNDS_A_LAG = 4,
};

/* A server that is watched. It is kept from one topology to the next, whatever its role. */
struct post {
    struct lookout *lookout;
    struct probe *probe;
    bool is_lost;                    /* as last testified */
    bool was_linked, was_unlinked;   /* under its present master */
    struct post *master, **replicas; /* of its group */
    size_t replica_count;
    struct gauge gauge;
    _Atomic int64_t *as_of_us; /* on the board */
};

struct lookout {
    struct probe_means means;
    char *name;
    struct registration *registration;
    struct board *board;
    struct post **posts; /* in the topology's order */
    size_t post_count;
};

static void testify(struct lookout *lookout)
{
    if (!lookout->registration)
        return;
    struct testimony testimony = {
        .roll_call = lookout->board->topology->roll_call,
        .lost = memory_new(lookout->post_count + 1, sizeof(struct address *))};
    for (int masters = 1; masters >= 0; masters--)
        for (size_t index = 0; index < lookout->post_count; index++) {
            struct post *post = lookout->posts[index];
            if (post->is_lost && (post == post->master) == masters)
                testimony.lost[testimony.lost_count++] = probe_address(post->probe);
        }
    registration_testify(lookout->registration, &testimony);
    free(testimony.lost);
}

/* The replicas are asked just after their master, so that each round proves as much as it can. */
static void measure_lag(struct post *post)
{
    const struct probe_report *report = probe_report(post->probe);
    if (post != post->master) {
        post->was_linked |= report->role == PROBE_REPLICA;
        post->was_unlinked |= report->role != PROBE_REPLICA && report->asked_us != 0;
        gauge_note_replica(&post->gauge, report);
        *post->as_of_us = post->gauge.as_of_us;
        return;
    }
    for (size_t index = 0; index < post->replica_count; index++) {
        struct post *replica = post->replicas[index];
        gauge_note_master(&replica->gauge, report);
        *replica->as_of_us = replica->gauge.as_of_us;
        if (report->role == PROBE_MASTER && post->lookout->board->read_from != READ_FROM_MASTER)
            probe_hurry(replica->probe);
    }
}

static void on_news(void *context)
{
    struct post *post = context;
    measure_lag(post);
    if (post->is_lost != probe_is_lost(post->probe)) {
        post->is_lost = !post->is_lost;
        testify(post->lookout);
    }
}

/* Takes it out of the old list, if it is there. The order seldom changes, so the search begins at
 * `*start`, where the last one ended. */
static struct post *take_post(struct lookout *lookout, const struct address *address, size_t *start)
{
    for (size_t step = 0; step < lookout->post_count; step++) {
        size_t index = (*start + step) % lookout->post_count;
        struct post *post = lookout->posts[index];
        if (post && address_equal(probe_address(post->probe), address)) {
            lookout->posts[index] = NULL;
            *start = index + 1;
            return post;
        }
    }
    struct post *post = memory_new(1, sizeof(*post));
    post->lookout = lookout;
    post->probe = probe_new(&lookout->means, address, on_news, post);
    return post;
}

static void free_posts(struct lookout *lookout)
{
    for (size_t index = 0; index < lookout->post_count; index++) {
        if (lookout->posts[index])
            probe_free(lookout->posts[index]->probe);
        free(lookout->posts[index]);
    }
    free(lookout->posts);
}

static void set_times(struct probe_means *means, const struct board *board)
{
    means->down_after_ms = settings_number(board->topology->settings, SETTING_DOWN_AFTER_MS);
    means->interval_ms = INTERVAL_MS;
    if (board->read_from != READ_FROM_MASTER)
        means->interval_ms = MIN(board->max_lag_us / 1000 / ROUNDS_A_LAG, READING_INTERVAL_MS);
}

/* Fills `posts` with those of one group. */
static void place_posts(struct lookout *lookout, size_t group, struct post **posts, size_t *start)
{
    struct board *board = lookout->board;
    const struct topology_group *members = &board->topology->groups[group];
    for (size_t server = 0; server < members->server_count; server++) {
        struct post *post = take_post(lookout, &members->servers[server].address, start);
        posts[server] = post;
        if (post->master != posts[0]) {
            post->gauge = (struct gauge){0};
            post->was_linked = post->was_unlinked = false;
        }
        post->master = posts[0];
        post->replicas = posts + 1;
        post->replica_count = members->server_count - 1;
        post->as_of_us = &board->as_of_us[board->firsts[group] + server];
        *post->as_of_us = post->gauge.as_of_us;
    }
    if (board->read_from != READ_FROM_MASTER)
        probe_hurry(posts[0]->probe);
}

void lookout_give_board(struct lookout *lookout, struct board *board)
{
    board_release(lookout->board);
    lookout->board = board_retain(board);
    set_times(&lookout->means, board);

    const struct topology *topology = board->topology;
    struct post **posts = memory_new(board->firsts[topology->group_count], sizeof(struct post *));
    size_t count = 0, start = 0;
    for (size_t group = 0; group < topology->group_count; group++) {
        if (topology->groups[group].server_count > 1) {
            place_posts(lookout, group, posts + count, &start);
            count += topology->groups[group].server_count;
        }
    }
    free_posts(lookout);
    lookout->posts = posts;
    lookout->post_count = count;
    testify(lookout);
}

bool lookout_is_unsynced(const struct lookout *lookout, const struct address *replica)
{
    for (size_t index = 0; index < lookout->post_count; index++) {
        const struct post *post = lookout->posts[index];
        if (post->was_unlinked && !post->was_linked &&
            address_equal(probe_address(post->probe), replica))
            return true;
    }
    return false;
}

struct lookout *lookout_new(struct event_base *base, const struct settings *settings,
                            const struct address *announced, struct registration *registration,
                            struct error *error)
{
    struct dialer *dialer = dialer_new(base, settings_text(settings, SETTING_DNS_SERVER), error);
    if (!dialer)
        return NULL;
    struct lookout *lookout = memory_new(1, sizeof(*lookout));
    lookout->name = memory_format(LOOKOUT_NAME "%s", announced->text);
    lookout->means = (struct probe_means){
        .base = base, .dialer = dialer, .name = lookout->name, .interval_ms = INTERVAL_MS};
    lookout->registration = registration;
    return lookout;
}

void lookout_free(struct lookout *lookout)
{
    if (!lookout)
        return;
    free_posts(lookout);
    dialer_free(lookout->means.dialer);
    board_release(lookout->board);
    free(lookout->name);
    free(lookout);
}
