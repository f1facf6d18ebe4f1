#include "proxy/cluster/line.h"

#include <assert.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"
#include "common/timer.h"
#include "proxy/cluster/asking.h"
#include "proxy/session/session.h"

enum {
    MOST_HOPS = 4, /* between pauses; nodes that disagree send a request to and fro */
    LONGEST_PAUSE_MS = 50,
    /* After so long without word that the cluster is down, the next outage is waited out afresh. */
    OUTAGE_GAP_MS = 2000,
};

static struct router *router_of(const struct line *line)
{
    return &line->replay->station->router;
}

static struct buffer_pool *pool_of(const struct line *line)
{
    return station_pool(line->replay->station);
}

struct line **line_place(struct replay *replay, struct client *client)
{
    return client == client->relay->nobody ? &replay->chores : &session_of(client)->line;
}

static void on_pause_over(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    line_wake(context);
}

static void count_answer(struct line *line)
{
    line->unanswered--;
    line_advance(line);
}

static void on_barrier_answered(struct part_listener *listener, struct request *chore)
{
    request_end_chore(chore);
    count_answer(CONTAINER_OF(listener, struct line, barrier_listener));
}

static struct line *line_new(struct replay *replay, struct client *client)
{
    struct line *line = memory_new(1, sizeof(*line));
    *line = (struct line){
        .replay = replay, .client = client, .barrier_listener = {on_barrier_answered}};
    TAILQ_INIT(&line->entries);
    line->timer = memory_require(evtimer_new(client->relay->loop.base, on_pause_over, line));
    LIST_INSERT_HEAD(&replay->lines, line, link);
    client->is_detoured = true;
    return line;
}

static void line_free(struct line *line)
{
    *line_place(line->replay, line->client) = NULL;
    line->client->is_detoured = false;
    LIST_REMOVE(line, link);
    event_free(line->timer);
    free(line);
}

/* Returns its request, which is still to be answered. */
static struct request *remove_entry(struct line *line, struct entry *entry)
{
    struct request *request = entry->request;
    TAILQ_REMOVE(&line->entries, entry, link);
    assert(TAILQ_FIRST(&line->entries) != entry);
    rope_clear(pool_of(line), &entry->commands);
    free(entry);
    return request;
}

static void give_up(struct line *line, struct entry *entry, const char *reason)
{
    struct sieve sieve = entry->sieve;
    struct slice words = sieve_error(&sieve);
    const char *code = entry->redirect.kind == REDIRECT_DOWN ? "CLUSTERDOWN" : "TRYAGAIN";
    struct request *request = remove_entry(line, entry);
    request->was_not_sent = true;
    request_fail(request, "%s a node turned the command back (%.*s), and %s; it was not run%s",
                 code, (int)words.length, words.data, reason,
                 request->has_siblings ? " there, but may have run for other slots" : "");
}

static void conclude(struct entry *entry, struct request *attempt)
{
    struct request *request = entry->request;
    if (entry->added > 0 && !attempt->was_lost && !attempt->was_not_sent)
        asking_take_replies(&entry->commands, attempt, &request->reply);
    else
        request_take_reply(attempt, attempt->reply.length, &request->reply);
    request->was_lost = attempt->was_lost;
    request->was_not_sent = attempt->was_not_sent;
    request->was_cut_short = attempt->was_cut_short;
    request_answer(remove_entry(entry->line, entry));
}

static void on_attempted(struct part_listener *listener, struct request *attempt)
{
    struct entry *entry = CONTAINER_OF(listener, struct entry, listener);
    struct line *line = entry->line;
    lease_return(&entry->lease);
    if (!entry->is_turned_back) {
        line->is_cautious = false;
        conclude(entry, attempt);
    }
    count_answer(line);
}

struct entry *line_entry_of(const struct request *request)
{
    return request->listener && request->listener->answered == on_attempted
               ? CONTAINER_OF(request->listener, struct entry, listener)
               : NULL;
}

struct entry *line_add(struct replay *replay, struct request *request, struct rope *commands,
                       struct dialect dialect, unsigned slot)
{
    struct line **place = line_place(replay, request->client);
    if (!*place)
        *place = line_new(replay, request->client);
    client_hold(request->client);
    struct entry *entry = memory_new(1, sizeof(*entry));
    *entry = (struct entry){.line = *place,
                            .request = request,
                            .dialect = dialect,
                            .slot = slot,
                            .deadline_ms = clock_now_ms() + router_of(*place)->patience_ms,
                            .listener = {on_attempted}};
    rope_move(pool_of(*place), &entry->commands, commands, commands->length);
    TAILQ_INSERT_TAIL(&(*place)->entries, entry, link);
    return entry;
}

/* The client is held, so one barrier on a back end is behind all its requests there. */
void line_bar(struct line *line, struct backend *backend)
{
    if (line->barred == backend)
        return;
    line->barred = backend;
    line->unanswered++;
    struct request *chore = request_start_chore(line->client->relay, &line->barrier_listener);
    chore->effect = EFFECT_READ;
    ENCODE_COMMAND(pool_of(line), backend_begin(backend), slice_of("PING"));
    backend_submit(backend, chore);
}

/* Once a cluster has been down for longer than a failover takes, commands fail at once. */
static void note_outage(struct entry *entry)
{
    struct replay *replay = entry->line->replay;
    int64_t now_ms = clock_now_ms();
    if (now_ms - replay->down_seen_ms > OUTAGE_GAP_MS)
        replay->down_since_ms = now_ms;
    replay->down_seen_ms = now_ms;
    entry->deadline_ms =
        MIN(entry->deadline_ms, replay->down_since_ms + router_of(entry->line)->patience_ms);
    entry->line->is_cautious = true;
}

void line_note_redirect(struct entry *entry, const struct redirect *redirect,
                        const struct sieve *sieve)
{
    entry->redirect = *redirect;
    entry->sieve = *sieve;
    if (redirect->kind == REDIRECT_DOWN)
        note_outage(entry);
    bool can_follow = router_find_master(router_of(entry->line), &redirect->target) >= 0 &&
                      entry->hops++ < MOST_HOPS;
    if (can_follow)
        return;
    entry->redirect.target.port = 0;
    entry->hops = 0;
    entry->line->wants_pause = true;
}

/* The index of the group, or -1 if it has left the topology. */
static int choose_group(const struct entry *entry, bool *asks)
{
    const struct router *router = router_of(entry->line);
    int target = router_find_master(router, &entry->redirect.target);
    *asks = target >= 0 && entry->redirect.kind == REDIRECT_ASK;
    if (target >= 0)
        return target;
    if (entry->slot != LINE_NO_SLOT)
        return (int)router_owner(router, entry->slot);
    const struct topology_group *group = topology_find_group(router->topology, entry->group_id);
    return group ? (int)(group - router->topology->groups) : -1;
}

static void send_to(struct entry *entry, size_t group, bool asks)
{
    struct router *router = router_of(entry->line);
    struct request *request = entry->request;
    struct request *attempt = request_start_part(request, &entry->listener);
    attempt->has_trailer = request->has_trailer;
    attempt->has_siblings = request->has_siblings;
    attempt->kept = request->kept;
    entry->is_turned_back = false;
    entry->line->unanswered++;
    struct backend *backend = router_lane(router, group, entry->dialect, attempt);
    if (!backend)
        return;
    /* As in batch_send(). */
    if (request->has_trailer && request->further) {
        lease_take(&entry->lease, router, router->masters[group], backend_dialect(backend));
        backend = entry->lease.backend;
    }
    if (request->effect == EFFECT_WRITE && request->client != router->relay->nobody)
        session_note_write(session_of(request->client), router->topology->groups[group].id);
    if (asks)
        asking_begin(router->relay, backend);
    struct rope *output = backend_begin(backend);
    entry->added = 0;
    if (asks && request->further)
        entry->added = asking_encode(pool_of(entry->line), output, &entry->commands);
    else
        rope_share(pool_of(entry->line), output, &entry->commands);
    attempt->further = request->further + entry->added;
    backend_submit(backend, attempt);
}

static void attempt(struct entry *entry)
{
    bool asks;
    int group = choose_group(entry, &asks);
    if (group < 0)
        give_up(entry->line, entry, "its group has left the cluster");
    else
        send_to(entry, (size_t)group, asks);
}

static void weed(struct line *line)
{
    int64_t now_ms = clock_now_ms();
    for (struct entry *entry = TAILQ_FIRST(&line->entries), *next; entry; entry = next) {
        next = TAILQ_NEXT(entry, link);
        entry->source = NULL;
        if (line->replay->station->hold.is_stopped)
            give_up(line, entry, "the proxy is stopping");
        else if (entry->was_overtaken)
            give_up(line, entry, "then ran a later one of this connection's; send it again");
        else if (now_ms >= entry->deadline_ms && entry->redirect.kind != REDIRECT_NONE)
            give_up(line, entry,
                    "none took it in the time that cluster-node-timeout allows; see "
                    "redis-cli --cluster check");
    }
}

/* The first entry of each slot. */
static void send_round(struct line *line)
{
    uint8_t *is_sent = line->replay->is_slot_sent;
    for (struct entry *entry = TAILQ_FIRST(&line->entries), *next; entry; entry = next) {
        next = line->is_cautious ? NULL : TAILQ_NEXT(entry, link);
        if (entry->slot != LINE_NO_SLOT && is_sent[entry->slot]++) {
            is_sent[entry->slot] = 1;
            continue;
        }
        attempt(entry);
    }
    memset(is_sent, 0, SLOT_COUNT);
}

/* Answers that come before this returns only count down. */
void line_advance(struct line *line)
{
    while (line->unanswered == 0 && !line->is_paused) {
        line->unanswered++;
        line->barred = NULL;
        weed(line);
        if (TAILQ_EMPTY(&line->entries)) {
            line_free(line);
            return;
        }
        if (line->wants_pause) {
            line->pause_ms = MIN(2 * line->pause_ms + 1, LONGEST_PAUSE_MS);
            line->is_paused = timer_start(line->timer, line->pause_ms);
            line->wants_pause = false;
        } else {
            send_round(line);
        }
        line->unanswered--;
    }
}

void line_wake(struct line *line)
{
    evtimer_del(line->timer);
    line->is_paused = line->wants_pause = false;
    line_advance(line);
}
