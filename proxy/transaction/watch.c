#include "proxy/transaction/watch.h"

#include "common/resp/encode.h"
#include "proxy/relay/redirect.h"
#include "proxy/routing/placement.h"
#include "proxy/routing/refusal.h"

struct attempt {
    struct part_listener listener;
    struct request *whole;
};

static void on_rerouted(struct lease *lease)
{
    struct watch *watch = CONTAINER_OF(lease, struct watch, lease);
    const struct router *router = watch->router;
    watch->is_broken |=
        router->masters[router_owner(router, watch->slot)] != lease->master ||
        router_is_sharded(router, lease->dialect.database) != watch->in_sharded_database;
    if (!watch->is_broken)
        return;
    if (backend_is_connected(lease->backend))
        backend_mark(lease->backend);
    else
        lease_abandon(lease);
}

static struct watch *watch_new(struct router *router, struct dialect dialect, unsigned slot)
{
    struct watch *watch = memory_new(1, sizeof(*watch));
    *watch = (struct watch){
        .lease.rerouted = on_rerouted,
        .router = router,
        .slot = slot,
        .in_sharded_database = router_is_sharded(router, dialect.database),
    };
    return watch;
}

/* A client that has sent more already cannot have seen the error, and its transaction must not run
 * unguarded. One that has seen it would not expect its next transaction to abort. */
void watch_note_refusal(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    if (input_length(&invocation_client(invocation)->connection.input) == 0)
        return;
    if (!session->watch)
        session->watch = watch_new(invocation_router(invocation), invocation->dialect, 0);
    session->watch->is_broken = true;
}

/* A WATCH that its connection has failed, or that a node has turned back, is as good as broken,
 * which EXEC will tell. */
static void on_answered(struct part_listener *listener, struct request *part)
{
    struct attempt *attempt = CONTAINER_OF(listener, struct attempt, listener);
    struct request *whole = attempt->whole;
    const struct watch *watch = session_of(whole->client)->watch;
    free(attempt);
    if (part->was_lost || redirect_peek(&part->reply).kind != REDIRECT_NONE ||
        (part->was_not_sent && (!watch || watch->is_broken))) {
        request_answer_with(whole, REPLY_OK);
    } else {
        request_take_reply(part, part->reply.length, &whole->reply);
        request_answer(whole);
    }
}

static void send_watch(const struct invocation *invocation, const struct watch *watch)
{
    /* The client's reads go by other connections, and must not get there first. */
    client_hold(invocation_client(invocation));
    struct attempt *attempt = memory_new(1, sizeof(*attempt));
    *attempt = (struct attempt){{on_answered}, invocation->request};
    struct request *part = request_start_part(invocation->request, &attempt->listener);
    call_encode(invocation_pool(invocation), backend_begin(watch->lease.backend), invocation->call);
    part->sets_state = true;
    backend_submit(watch->lease.backend, part);
}

static void run_watch(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    struct request *request = invocation->request;
    struct router *router = invocation_router(invocation);
    struct dialect dialect = invocation->dialect;
    struct placement placement =
        placement_of(router, dialect.database, invocation->command, invocation->call);
    struct master *master = router->masters[router_owner(router, placement.slot)];
    struct watch *watch = session->watch;
    bool is_live = watch && watch_is_intact(watch, dialect.protocol);
    if (session->transaction) {
        request_fail(request, "ERR WATCH inside MULTI is not allowed");
    } else if (placement.kind != PLACED_IN_SLOT ||
               (is_live && (watch->slot != placement.slot ||
                            watch->lease.dialect.database != dialect.database))) {
        watch_note_refusal(invocation);
        refuse_cross_slot(request);
    } else if (is_live) {
        send_watch(invocation, watch);
    } else if (watch) {
        watch->is_broken = true;
        request_answer_with(request, REPLY_OK);
    } else if (!backend_is_admitting(master_main_lane(master))) {
        watch_note_refusal(invocation);
        backend_refuse(master_main_lane(master), request);
    } else {
        session->watch = watch_new(router, dialect, placement.slot);
        lease_take(&session->watch->lease, router, master, dialect);
        send_watch(invocation, session->watch);
    }
}

static void run_unwatch(const struct invocation *invocation)
{
    watch_cancel(watch_take(invocation_session(invocation)));
    request_answer_with(invocation->request, REPLY_OK);
}

struct watch *watch_take(struct session *session)
{
    struct watch *watch = session->watch;
    session->watch = NULL;
    return watch;
}

bool watch_is_intact(const struct watch *watch, int protocol)
{
    return !watch->is_broken && backend_is_idle(watch->lease.backend) &&
           watch->lease.dialect.protocol == protocol;
}

void watch_end(struct watch *watch)
{
    if (watch)
        lease_return(&watch->lease);
    free(watch);
}

void watch_cancel(struct watch *watch)
{
    struct backend *backend = watch ? watch->lease.backend : NULL;
    if (backend && backend_is_connected(backend)) {
        struct request *chore = request_start_chore(watch->router->relay, NULL);
        chore->sets_state = true;
        ENCODE_COMMAND(request_pool(chore), backend_begin(backend), slice_of("UNWATCH"));
        backend_submit(backend, chore);
    }
    watch_end(watch);
}

const struct handler watch_handlers[] = {
    {"watch", run_watch, HANDLER_ALONE | HANDLER_UNQUEUED},
    {"unwatch", run_unwatch, 0},
    {NULL, NULL, 0},
};
