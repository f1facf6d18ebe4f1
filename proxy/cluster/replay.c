#include "proxy/cluster/line.h"

#include "proxy/cluster/asking.h"
#include "proxy/routing/fanout.h"
#include "proxy/routing/reread.h"
#include "proxy/transaction/batch.h"

#define MULTI "*1\r\n$5\r\nMULTI\r\n"

/* A request that is joining its line, whole or in parts. */
struct arrival {
    struct replay *replay;
    struct backend *backend;
    const struct redirect *redirect; /* NULL if it was recalled */
    const struct sieve *sieve;
};

struct replay *replay_new(struct station *station)
{
    struct replay *replay = memory_new(1, sizeof(*replay));
    replay->station = station;
    return replay;
}

/* Waking a line may end it, but no other. */
void replay_wake(struct replay *replay)
{
    for (struct line *line = LIST_FIRST(&replay->lines), *next; line; line = next) {
        next = LIST_NEXT(line, link);
        line_wake(line);
    }
}

void replay_stop(struct replay *replay)
{
    replay_wake(replay);
}

void replay_free(struct replay *replay)
{
    free(replay);
}

bool replay_is_idle(const struct replay *replay)
{
    return LIST_EMPTY(&replay->lines);
}

/* Or LINE_NO_SLOT. */
static unsigned slot_of_request(const struct request *request)
{
    unsigned aim = request->aim == AIM_BATCH ? batch_aim(request) : request->aim;
    return aim >= AIM_FIRST_SLOT ? aim - AIM_FIRST_SLOT : LINE_NO_SLOT;
}

static bool has_several_slots(const struct request *request)
{
    return request->aim == AIM_KEYS ||
           (request->aim == AIM_BATCH && batch_aim(request) == AIM_KEYS);
}

static struct redirect read_redirect(const struct request *request, const struct sieve *sieve,
                                     unsigned slot)
{
    bool may_be_made_up = request->has_trailer && !request->further;
    struct redirect redirect = redirect_read(sieve_error(sieve), may_be_made_up);
    bool names_slot = redirect.kind == REDIRECT_MOVED || redirect.kind == REDIRECT_ASK;
    if (may_be_made_up && names_slot && redirect.slot != slot)
        return (struct redirect){REDIRECT_NONE};
    return redirect;
}

/* `added` of its commands are ASKING. */
static bool has_changed_nothing(const struct request *request, const struct sieve *sieve,
                                const struct rope *commands, uint32_t added)
{
    char start[sizeof(MULTI)] = "";
    rope_peek(commands, start, sizeof(start) - 1);
    return request->effect == EFFECT_READ || sieve->successes <= added ||
           (strcmp(start, MULTI) == 0 && sieve->ends_in_error);
}

/* A wait, a WATCH and what is watched mean nothing on another connection, so their owners see to
 * them. Chores that are not about keys are left to fail. */
static bool can_replay(const struct request *request, const struct redirect *redirect)
{
    if (request->patient || request->sets_state ||
        (request->aim == AIM_BATCH && batch_is_watched(request)))
        return false;
    if (slot_of_request(request) != LINE_NO_SLOT || has_several_slots(request))
        return true;
    return redirect->kind == REDIRECT_DOWN && request->client != request->client->relay->nobody;
}

static void note_passing(struct line *line, const struct backend *backend,
                         const struct request *request)
{
    if (!line || !line->barred || request->effect == EFFECT_OTHER)
        return;
    unsigned slot = slot_of_request(request);
    bool has_several = has_several_slots(request);
    struct entry *entry;
    TAILQ_FOREACH (entry, &line->entries, link)
        entry->was_overtaken |=
            entry->source == backend && entry->slot != LINE_NO_SLOT &&
            (entry->slot == slot || (has_several && entry->redirect.kind == REDIRECT_DOWN)) &&
            (request->effect == EFFECT_WRITE || entry->request->effect == EFFECT_WRITE);
}

static struct entry *join(const struct arrival *arrival, struct request *request,
                          struct rope *commands)
{
    const struct router *router = &arrival->replay->station->router;
    struct entry *entry = line_add(arrival->replay, request, commands,
                                   backend_dialect(arrival->backend), slot_of_request(request));
    int group = router_find_master(router, backend_address(arrival->backend));
    entry->group_id = group < 0 ? 0 : router->topology->groups[group].id;
    const struct redirect *redirect = arrival->redirect;
    if (redirect && redirect->kind == REDIRECT_DOWN && backend_is_shared(arrival->backend))
        entry->source = arrival->backend;
    if (redirect && (redirect->kind == REDIRECT_DOWN || redirect->slot == entry->slot ||
                     redirect->kind == REDIRECT_TORN))
        line_note_redirect(entry, redirect, arrival->sieve);
    return entry;
}

static void take_part(void *context, struct request *part, struct rope *command)
{
    join(context, part, command);
}

/* The line is not advanced. */
static void enter(struct arrival *arrival, struct request *request, struct rope *commands)
{
    if (request->aim != AIM_KEYS) {
        struct entry *entry = join(arrival, request, commands);
        if (entry->redirect.kind == REDIRECT_MOVED && backend_is_shared(arrival->backend))
            entry->source = arrival->backend;
        return;
    }
    struct station *station = arrival->replay->station;
    struct input unread = reread_begin(station_pool(station), commands);
    struct call call = {0};
    struct invocation invocation = {station, request, .call = &call};
    reread_call(&unread, &call);
    command_find(call.arguments, call.count, &invocation.command);
    fanout_by_slot_into(&invocation, take_part, arrival);
    call_clear(&call);
}

/* The reply is that of a node which has not run it. */
static void take(struct arrival *arrival, struct request *request, struct rope *commands)
{
    request_rewind(request);
    request->was_repeated = false;
    if (request->aim == AIM_BATCH && has_several_slots(request)) {
        batch_scatter(request);
        return;
    }
    struct line **place = line_place(arrival->replay, request->client);
    enter(arrival, request, commands);
    enum redirect_kind kind = arrival->redirect->kind;
    if ((kind == REDIRECT_MOVED || kind == REDIRECT_DOWN) && backend_is_shared(arrival->backend))
        line_bar(*place, arrival->backend);
    line_advance(*place);
}

bool replay_sift(struct replay *replay, struct backend *backend, struct request *request,
                 const struct sieve *sieve, struct rope *commands)
{
    struct station *station = replay->station;
    struct entry *entry = line_entry_of(request);
    struct redirect redirect = {REDIRECT_NONE};
    if (commands)
        redirect = read_redirect(request, sieve, entry ? entry->slot : slot_of_request(request));
    if (redirect.kind != REDIRECT_NONE) {
        readers_note_unrest(&station->readers);
        if (redirect.kind != REDIRECT_ASK ||
            router_find_master(&station->router, &redirect.target) < 0)
            beacon_light(&station->commons->beacon, &redirect.target);
    }
    bool is_turned_back = redirect.kind != REDIRECT_NONE && !station->hold.is_stopped &&
                          has_changed_nothing(request, sieve, commands, entry ? entry->added : 0);
    if (entry && is_turned_back) {
        entry->is_turned_back = true;
        line_note_redirect(entry, &redirect, sieve);
        request_rewind(request);
        request_answer(request);
    } else if (is_turned_back && can_replay(request, &redirect)) {
        take(&(struct arrival){replay, backend, &redirect, sieve}, request, commands);
    } else {
        if (!entry && redirect.kind == REDIRECT_NONE)
            note_passing(*line_place(replay, request->client), backend, request);
        return false;
    }
    return true;
}

bool replay_recall(struct replay *replay, struct backend *backend, struct request *request,
                   struct rope *commands)
{
    struct entry *entry = line_entry_of(request);
    if (entry) {
        entry->is_turned_back = true;
        entry->redirect.target.port = 0;
    }
    if (entry || asking_is_chore(request)) {
        request_answer(request);
        return true;
    }
    struct line **place = line_place(replay, request->client);
    if (!*place || (slot_of_request(request) == LINE_NO_SLOT && request->aim != AIM_KEYS) ||
        (request->aim == AIM_BATCH && batch_is_watched(request)))
        return false;
    enter(&(struct arrival){.replay = replay, .backend = backend}, request, commands);
    line_advance(*place);
    return true;
}
