#include "proxy/pubsub/hub.h"

#include "common/log.h"
#include "proxy/pubsub/foresight.h"
#include "proxy/pubsub/topics.h"
#include "proxy/pubsub/tracker.h"
#include "proxy/relay/feed.h"

struct hub_wait {
    uint64_t mark;
    void (*reached)(void *context);
    void *context;
    STAILQ_ENTRY(hub_wait) link;
};

/* Invalidations may be redirected to a client from any worker, so its waits go round them all. */
struct round {
    struct letter letter;
    struct job *job;
    enum hub_goal goal;
    size_t worker; /* that it has come to */
};

struct hub {
    struct station *station;
    bool is_open, is_stopped;
    struct feed **feeds; /* by index of group */
    size_t feed_count;
    uint64_t mark;
    uint64_t topology_mark;
    STAILQ_HEAD(, hub_wait) waits[HUB_GOALS]; /* in order of mark */
};

static bool has_reached(const struct hub *hub, enum hub_goal goal, uint64_t mark)
{
    for (size_t index = 0; index < hub->feed_count; index++)
        if (!(goal == HUB_IN_FORCE ? feed_is_in_force : feed_has_caught_up)(hub->feeds[index],
                                                                            mark))
            return false;
    return true;
}

static uint64_t place_mark(struct hub *hub)
{
    hub->mark++;
    for (size_t index = 0; index < hub->feed_count; index++)
        feed_mark(hub->feeds[index], hub->mark);
    return hub->mark;
}

static void on_progressed(void *context)
{
    struct hub *hub = context;
    for (enum hub_goal goal = 0; goal < HUB_GOALS; goal++) {
        struct hub_wait *first;
        while ((first = STAILQ_FIRST(&hub->waits[goal])) && has_reached(hub, goal, first->mark)) {
            STAILQ_REMOVE_HEAD(&hub->waits[goal], link);
            first->reached(first->context);
            free(first);
        }
    }
}

/* Whether a server that this feed cannot hear is serving, and so perhaps publishing. */
static bool is_serving(const struct hub *hub, const struct feed *feed)
{
    const struct router *router = &hub->station->router;
    for (size_t group = 0; group < hub->feed_count; group++)
        if (hub->feeds[group] == feed)
            return backend_is_connected(master_main_lane(router->masters[group]));
    return false;
}

/* A server that was away published nothing. One that dropped the feed, as at its output limit, went
 * on; a subscriber learns of such a loss only by the end of its connection. */
static void on_connected(void *context, struct feed *feed, bool has_gap)
{
    struct hub *hub = context;
    if (has_gap && is_serving(hub, feed)) {
        log_warning("closing subscribers, which may have missed messages from server %s; see its "
                    "log, and its client-output-buffer-limit pubsub",
                    feed_address(feed)->text);
        topics_close_subscribers(hub->station);
    }
    topics_greet(hub->station, feed_output(feed));
    tracker_greet(hub->station, feed_output(feed));
}

static void on_lost(void *context)
{
    tracker_invalidate_all(((struct hub *)context)->station);
    on_progressed(context);
}

static void on_pushed(void *context, struct buffer *buffer, struct reply push)
{
    struct hub *hub = context;
    struct reply kind;
    struct slice rest = push.elements;
    if (reply_next(&rest, &kind) && slice_equal(kind.text, slice_of("invalidate")))
        tracker_invalidate(hub->station, reply_at(rest, 0));
    else
        topics_deliver(hub->station, buffer, push);
}

static const struct feed_handlers feed_handlers = {
    .connected = on_connected,
    .lost = on_lost,
    .pushed = on_pushed,
    .progressed = on_progressed,
};

struct hub *hub_new(struct station *station)
{
    struct hub *hub = memory_new(1, sizeof(*hub));
    hub->station = station;
    for (enum hub_goal goal = 0; goal < HUB_GOALS; goal++)
        STAILQ_INIT(&hub->waits[goal]);
    return hub;
}

static struct feed *take_feed(struct hub *hub, const struct address *address)
{
    for (size_t index = 0; index < hub->feed_count; index++) {
        struct feed *feed = hub->feeds[index];
        if (address_equal(feed_address(feed), address)) {
            hub->feeds[index] = hub->feeds[--hub->feed_count];
            return feed;
        }
    }
    return NULL;
}

static void retire_feeds(struct hub *hub)
{
    while (hub->feed_count > 0)
        feed_retire(hub->feeds[--hub->feed_count]);
    free(hub->feeds);
    hub->feeds = NULL;
}

void hub_apply(struct hub *hub)
{
    if (!hub->is_open || hub->is_stopped)
        return;
    const struct router *router = &hub->station->router;
    size_t count = router_group_count(router);
    struct feed **feeds = memory_new(count, sizeof(struct feed *));
    bool has_new = false;
    for (size_t group = 0; group < count; group++) {
        const struct address *address = master_address(router->masters[group]);
        feeds[group] = take_feed(hub, address);
        has_new |= !feeds[group];
        if (!feeds[group])
            feeds[group] = feed_new(hub->station->relay, address, &feed_handlers, hub);
    }
    retire_feeds(hub);
    hub->feeds = feeds;
    hub->feed_count = count;
    if (has_new)
        hub->topology_mark = place_mark(hub);
    on_progressed(hub);
}

bool hub_is_settled(const struct hub *hub)
{
    return has_reached(hub, HUB_IN_FORCE, hub->topology_mark);
}

void hub_stop(struct hub *hub)
{
    hub->is_stopped = true;
    retire_feeds(hub);
    on_progressed(hub);
}

void hub_free(struct hub *hub)
{
    free(hub);
}

void hub_open(struct hub *hub)
{
    if (hub->is_open)
        return;
    hub->is_open = true;
    hub_apply(hub);
}

void hub_note_return(struct hub *hub, const struct address *address)
{
    for (size_t index = 0; index < hub->feed_count; index++)
        if (address_equal(feed_address(hub->feeds[index]), address))
            feed_note_return(hub->feeds[index]);
}

void hub_send(struct hub *hub, const struct slice *words, size_t count)
{
    for (size_t index = 0; index < hub->feed_count; index++) {
        struct rope *output = feed_output(hub->feeds[index]);
        if (output)
            encode_strings(station_pool(hub->station), output, words, count);
    }
}

void hub_flush(struct hub *hub)
{
    place_mark(hub);
}

bool hub_check(const struct hub *hub, struct error *error)
{
    bool hears_any = false;
    for (size_t index = 0; index < hub->feed_count; index++) {
        const struct feed *feed = hub->feeds[index];
        if (feed_refusal(feed) && is_serving(hub, feed))
            return error_set(error, "ERR cannot subscribe on server %s (%s)",
                             feed_address(feed)->text, feed_refusal(feed));
        hears_any |= feed_is_available(feed);
    }
    return hears_any ||
           error_set(error, "ERR no server is available to subscribe to; see `keyway status`");
}

void hub_wait(struct hub *hub, enum hub_goal goal, void (*reached)(void *context), void *context)
{
    struct hub_wait *wait = memory_new(1, sizeof(*wait));
    *wait = (struct hub_wait){.mark = place_mark(hub), .reached = reached, .context = context};
    STAILQ_INSERT_TAIL(&hub->waits[goal], wait, link);
    on_progressed(hub);
}

static void on_unwanted(struct client_wait *wait)
{
    (void)wait;
}

static void on_job_reached(void *context)
{
    struct job *job = context;
    client_set_wait(invocation_client(&job->invocation), NULL);
    job_resume(job);
}

static void on_round_letter(struct station *station, struct letter *letter);

static void pass_round_on(void *context)
{
    struct round *round = context;
    const struct commons *commons = round->job->invocation.station->commons;
    round->worker = (round->worker + 1) % commons->worker_count;
    round->letter.open = on_round_letter;
    mailbox_post(commons->mailboxes[round->worker], &round->letter);
}

static void on_round_letter(struct station *station, struct letter *letter)
{
    struct round *round = CONTAINER_OF(letter, struct round, letter);
    struct job *job = round->job;
    if (station != job->invocation.station) {
        hub_wait(station->hub, HUB_CAUGHT_UP, pass_round_on, round);
        return;
    }
    enum hub_goal goal = round->goal;
    free(round);
    hub_wait(station->hub, goal, on_job_reached, job);
}

void hub_wait_in_job(struct job *job, enum hub_goal goal, job_step *next)
{
    /* This wait ends by itself soon enough. */
    static struct client_wait brief = {on_unwanted, foresight_look};
    struct client *client = invocation_client(&job->invocation);
    client_hold(client);
    if (!request_is_part(job->invocation.request)) {
        client_set_wait(client, &brief);
        foresight_look(client);
    }
    job_pause(job, next);
    struct station *station = job->invocation.station;
    if (!session_of(client)->is_redirect_target) {
        hub_wait(station->hub, goal, on_job_reached, job);
        return;
    }
    struct round *round = memory_new(1, sizeof(*round));
    *round = (struct round){.job = job, .goal = goal, .worker = station->index};
    pass_round_on(round);
}
