#include "proxy/transaction/batch.h"

#include "common/clock.h"
#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"
#include "proxy/moves/detour.h"
#include "proxy/relay/redirect.h"
#include "proxy/routing/reread.h"

enum {
    STEADY_RUN = 16,
    STEADY_GAP_MS = 20,
};

#define MULTI "*1\r\n$5\r\nMULTI\r\n"
#define EXEC "*1\r\n$4\r\nEXEC\r\n"
#define DISCARD "*1\r\n$7\r\nDISCARD\r\n"

static struct buffer_pool *pool_of(const struct batch *batch)
{
    return request_pool(batch->batches->whole);
}

static struct router *router_of(const struct batch *batch)
{
    return &batch->batches->station->router;
}

bool batch_is_outdated(const struct batch *batch)
{
    return batch->routing != router_of(batch)->relay->routing || batch->was_turned_back;
}

struct rope *batch_begin(struct batch *batch, int database)
{
    if (database != batch->database) {
        batch->database = database;
        encode_header(pool_of(batch), &batch->commands, '*', 2);
        encode_text(pool_of(batch), &batch->commands, "SELECT");
        encode_decimal(pool_of(batch), &batch->commands, database);
        struct request *chore = request_start_chore(router_of(batch)->relay, NULL);
        chore->aim = AIM_SELECT;
        batch_add(batch, chore);
    }
    return &batch->commands;
}

void batch_add(struct batch *batch, struct request *request)
{
    request->wire_size = batch->commands.length - batch->added_size;
    batch->added_size = batch->commands.length;
    request->next_of_backend = NULL;
    *(batch->first ? &batch->last->next_of_backend : &batch->first) = request;
    batch->last = request;
    batch->command_count += 1 + request->further;
    batch->has_scripts |= request->has_trailer;
    if (aim_follows_keys(request->aim))
        batch->aim =
            batch->aim == AIM_SERVER || batch->aim == request->aim ? request->aim : AIM_KEYS;
    else
        batch->is_pinned |= request->aim != AIM_ANY && request->aim != AIM_SELECT;
}

void batch_take(struct batch *batch, struct request *request, struct rope *commands, int database)
{
    rope_move(pool_of(batch), batch_begin(batch, database), commands, commands->length);
    batch_add(batch, request);
}

static bool is_watched(const struct batch *batch)
{
    return batch->lease && batch->lease != &batch->own_lease;
}

/* Takes the cause from the error at the front of a rope. The first cause stands. */
static void fail(struct batch *batch, enum batch_outcome outcome, const struct rope *error)
{
    if (batch->failure)
        return;
    char text[KIB] = "";
    rope_peek(error, text, sizeof(text) - 1);
    const char *cause = text[0] == '-' ? text + 1 : "ERR the server's reply made no sense";
    if (strncmp(cause, BATCH_DISCARDED, strlen(BATCH_DISCARDED)) == 0)
        cause += strlen(BATCH_DISCARDED);
    batch->failure = memory_format("%.*s", (int)strcspn(cause, "\r\n"), cause);
    batch->outcome = outcome;
    /* The watched keys may have changed where they are now. */
    if (is_watched(batch) && outcome == BATCH_REFUSED && redirect_peek(error).kind != REDIRECT_NONE)
        batch->outcome = BATCH_ABORTED;
}

static void note_acceptance(struct batch *batch, bool is_accepted)
{
    struct master *master = batch->master;
    if (batch_is_outdated(batch))
        return;
    int64_t now_ms = clock_now_ms();
    bool continues = is_accepted && now_ms - master->accepted_ms <= STEADY_GAP_MS;
    master->accepted_run = continues ? master->accepted_run + 1 : 0;
    master->accepted_ms = now_ms;
}

bool batch_is_likely_accepted(const struct batch *batch)
{
    return batch->master->accepted_run >= STEADY_RUN &&
           clock_now_ms() - batch->master->accepted_ms <= STEADY_GAP_MS;
}

/* Leaves the elements of EXEC's reply in the part. */
static void read_outcome(struct batch *batch)
{
    struct rope *reply = &batch->part->reply;
    if (is_watched(batch) && !batch->is_on_trial && batch->part->was_not_sent) {
        batch->outcome = BATCH_ABORTED;
        return;
    }
    if (reply_is_error(reply) && reply_first_size(reply) == reply->length) {
        fail(batch, batch->is_on_trial || batch->part->was_not_sent ? BATCH_REFUSED : BATCH_LOST,
             reply);
        return;
    }
    for (uint32_t index = 0; index <= batch->command_count; index++) {
        if (reply_is_error(reply))
            fail(batch, BATCH_REFUSED, reply);
        rope_drop(pool_of(batch), reply, reply_first_size(reply));
    }
    if (batch->failure)
        return;
    int64_t count = 0;
    size_t size = 0;
    bool is_array = reply_header(reply, '*', &count, &size);
    if (batch->is_on_trial)
        batch->outcome = BATCH_UNSENT;
    else if (is_array && count == batch->command_count)
        batch->outcome = BATCH_RAN;
    else if ((is_array && count < 0) || (reply->head && reply->head->data[0] == '_'))
        batch->outcome = BATCH_ABORTED;
    else
        fail(batch, reply_is_error(reply) ? BATCH_REFUSED : BATCH_LOST, reply);
    rope_drop(pool_of(batch), reply, size);
}

static void on_answered(struct part_listener *listener, struct request *part)
{
    (void)part;
    struct batch *batch = CONTAINER_OF(listener, struct batch, listener);
    read_outcome(batch);
    if (batch->failure || (batch->batches->has_writes && !batch->is_on_trial))
        note_acceptance(batch, !batch->failure);
    batch->batches->answered(batch->batches);
}

static struct request *start_part(struct batch *batch)
{
    batch->listener.answered = on_answered;
    batch->part = request_start_part(batch->batches->whole, &batch->listener);
    batch->part->aim = AIM_BATCH;
    return batch->part;
}

static struct batch *batch_of(const struct request *part)
{
    return CONTAINER_OF(part->listener, struct batch, listener);
}

unsigned batch_aim(const struct request *part)
{
    const struct batch *batch = batch_of(part);
    return batch->is_pinned && batch->aim != AIM_SERVER ? AIM_KEYS : batch->aim;
}

bool batch_is_watched(const struct request *part)
{
    return is_watched(batch_of(part));
}

void batch_scatter(struct request *part)
{
    batch_of(part)->was_turned_back = batch_of(part)->batches->is_by_slot = true;
    batch_recall(part);
}

void batch_recall(struct request *part)
{
    struct batch *batch = batch_of(part);
    batch->batches->has_recalled = true;
    batch->outcome = BATCH_UNSENT;
    batch->part = NULL;
    if (!is_watched(batch)) {
        lease_abandon(&batch->own_lease);
        batch->lease = NULL;
    }
    batch->batches->answered(batch->batches);
}

static bool refuse(struct batch *batch, const char *reason)
{
    batch->failure = memory_copy_text(reason);
    batch->outcome = BATCH_REFUSED;
    return false;
}

/* What is for all keys cannot be divided anew, since other groups' shares may have run. */
static bool can_be_sorted_again(const struct batch *batch)
{
    bool has_master = router_master_of(router_of(batch), batch->group_id) != NULL;
    for (const struct request *request = batch->first; request; request = request->next_of_backend)
        if (request->aim == AIM_ALL_KEYS ||
            (!has_master && !aim_follows_keys(request->aim) && request->aim != AIM_SELECT))
            return false;
    return batch->batches->sharded == router_of(batch)->sharded;
}

static int selected_by(struct buffer_pool *pool, struct rope *select)
{
    struct input unread = reread_begin(pool, select);
    struct call call = {0};
    int64_t database = 0;
    reread_call(&unread, &call);
    slice_to_integer(call.arguments[1], &database);
    call_clear(&call);
    rope_clear(pool, select);
    return (int)database;
}

static void sort_again(struct batch *batch)
{
    struct request *next = batch->first;
    struct rope all = batch->commands;
    struct dialect dialect = batch->dialect;
    batch->master = router_master_of(router_of(batch), batch->group_id);
    batch->routing = router_of(batch)->relay->routing;
    batch->database = dialect.database;
    batch->commands = (struct rope){.least_buffer = BATCH_USUAL_BYTES};
    batch->added_size = batch->command_count = 0;
    batch->first = NULL;
    /* Or what had it turned back would be back in it. */
    batch->is_sealed |= batch->was_turned_back;
    batch->was_turned_back = batch->is_pinned = false;
    batch->aim = is_watched(batch) ? batch->aim : AIM_SERVER;
    for (struct request *request; (request = next);) {
        next = request->next_of_backend;
        struct rope commands = {0};
        rope_move(pool_of(batch), &commands, &all, request->wire_size);
        if (request->aim == AIM_SELECT) {
            dialect.database = selected_by(pool_of(batch), &commands);
            request_end_chore(request);
        } else if (aim_follows_keys(request->aim)) {
            detour_follow_keys(batch->batches->station, request, &commands, dialect,
                               batch->batches);
        } else {
            batch_take(batch, request, &commands, dialect.database);
        }
    }
}

bool batch_check(struct batch *batch)
{
    if (batch_is_outdated(batch)) {
        if (!can_be_sorted_again(batch))
            return refuse(batch, "ERR slots moved while the transaction was on its way; the "
                                 "command was not sent, so send it again");
        sort_again(batch);
        if (!batch->first && !is_watched(batch)) {
            batch->outcome = BATCH_RAN;
            return false;
        }
    }
    if (is_watched(batch) && (!batch->master || !batch->lease->backend ||
                              !backend_is_connected(batch->lease->backend))) {
        batch->outcome = BATCH_ABORTED;
        return false;
    }
    struct backend *backend = master_lane(batch->master, batch->dialect);
    if (backend_is_admitting(backend))
        return true;
    struct error reason;
    backend_explain_refusal(backend, false, &reason);
    return refuse(batch, reason.text);
}

static void submit(struct batch *batch, struct backend *backend)
{
    struct buffer_pool *pool = pool_of(batch);
    struct request *part = start_part(batch);
    batch_begin(batch, batch->dialect.database);
    struct rope *output = backend_begin(backend);
    rope_copy(pool, output, slice_of(MULTI));
    rope_share(pool, output, &batch->commands);
    rope_copy(pool, output, slice_of(batch->is_on_trial ? DISCARD : EXEC));
    part->further = batch->command_count + 1;
    part->effect = batch->batches->has_writes && !batch->is_on_trial ? EFFECT_WRITE : EFFECT_READ;
    /* Even if the client has gone, what follows depends on whether this ran. */
    part->kept = batch->command_count * strlen(REPLY_QUEUED) + KIB;
    part->has_trailer = batch->has_scripts && !batch->is_on_trial;
    batch->outcome = BATCH_SENT;
    backend_submit(backend, part);
}

void batch_try(struct batch *batch)
{
    batch->is_on_trial = true;
    submit(batch, master_lane(batch->master, batch->dialect));
}

void batch_send(struct batch *batch)
{
    batch->is_on_trial = false;
    /* Line breaks in a script's error would put a shared connection's replies out of step, and
     * inside the reply to EXEC a trailer can show that but not mend it. */
    if (batch->has_scripts && !batch->lease) {
        batch->lease = &batch->own_lease;
        lease_take(batch->lease, router_of(batch), batch->master, batch->dialect);
    }
    submit(batch,
           batch->lease ? batch->lease->backend : master_lane(batch->master, batch->dialect));
}

void batch_deal_out(struct batch *batch)
{
    for (struct request *request; (request = batch->first);) {
        batch->first = request->next_of_backend;
        if (batch->outcome != BATCH_RAN) {
            request_fail(request, "%s", batch->failure ? batch->failure : "ERR it did not run");
            continue;
        }
        for (uint32_t index = 0; index <= request->further; index++)
            request_take_reply(batch->part, reply_first_size(&batch->part->reply), &request->reply);
        request_answer(request);
    }
}
