#include "server/keys/keys.h"

#include <sys/param.h>

#include "common/resp/encode.h"
#include "common/timer.h"
#include "server/keys/migrate.h"
#include "server/keys/purge.h"
#include "server/supervisor/supervisor.h"

enum {
    TICK_MS = 100
};

struct keys {
    struct node *node;
    struct turns *turns;
    struct index *index;
    struct purge *purge;
    struct migrator *migrator;
    struct event *timer;
    bool is_stopped;
};

/* A count or a list. It is made in the slot's turn, so it is true of one moment. Any scan comes
 * first, since the slot's commands would wait for that too. */
struct census {
    struct keys *keys;
    unsigned slot;
    size_t wanted;
    struct keys_turn *turn;
    keys_count_callback *counted; /* NULL for a list, whose request is the context */
    void *context;
};

static void encode_name(void *context, struct slice name)
{
    struct request *request = context;
    encode_string(request_pool(request), &request->reply, NULL, name);
}

static void give_list(const struct census *census, const struct index_answer *answer)
{
    struct request *request = census->context;
    bool is_migrating = census->keys->node->view->migrating[census->slot];
    if (!answer->failure)
        turns_vouch(census->keys->turns, census->slot, is_migrating && answer->other_database <= 0);
    if (answer->failure) {
        request_fail(request, "%s", answer->failure);
    } else if (answer->other_database > 0 && is_migrating) {
        /* Whoever moves the slot would take it for empty and hand it over, and they would be lost.
         */
        request_fail(request,
                     "ERR slot %u cannot move key by key, as that would leave database %d behind; "
                     "send CLUSTER SETSLOT %u STABLE to both nodes, and use keyway slots move",
                     census->slot, answer->other_database, census->slot);
    } else {
        size_t count = MIN(key_table_count(answer->table, census->slot), census->wanted);
        encode_header(request_pool(request), &request->reply, '*', (int64_t)count);
        key_table_each(answer->table, census->slot, count, encode_name, request);
        request_answer(request);
    }
}

static void end_census(void *context, const struct index_answer *answer)
{
    struct census *census = context;
    if (census->counted)
        census->counted(census->context,
                        answer->failure ? 0 : (int64_t)key_table_count(answer->table, census->slot),
                        answer->failure);
    else
        give_list(census, answer);
    if (census->turn)
        keys_end_turn(census->turn);
    free(census);
}

static void on_turn(void *context, enum keys_presence presence, const char *failure)
{
    (void)presence;
    struct census *census = context;
    if (failure)
        end_census(census, &(struct index_answer){.failure = failure});
    else
        index_ask(census->keys->index, census->slot, census->wanted, end_census, census);
}

static void take_turn(struct census *census)
{
    struct slot_bitmap slots = {0};
    slot_bitmap_add(&slots, census->slot);
    census->turn = turns_reserve(census->keys->turns, &slots, on_turn, census);
}

static void on_scanned(void *context, const struct index_answer *answer)
{
    if (answer->failure)
        end_census(context, answer);
    else
        take_turn(context);
}

static void begin_census(struct census wish)
{
    struct census *census = memory_new(1, sizeof(*census));
    *census = wish;
    if (wish.keys->is_stopped)
        end_census(census, &(struct index_answer){.failure = KEYS_STOPPING});
    else if (index_knows(wish.keys->index, wish.slot))
        take_turn(census);
    else
        index_ask(wish.keys->index, wish.slot, wish.wanted, on_scanned, census);
}

void keys_count(struct keys *keys, unsigned slot, keys_count_callback *callback, void *context)
{
    begin_census((struct census){
        .keys = keys, .slot = slot, .wanted = INDEX_ALL, .counted = callback, .context = context});
}

static void give_count(void *context, int64_t count, const char *failure)
{
    struct request *request = context;
    if (failure) {
        request_fail(request, "%s", failure);
        return;
    }
    encode_header(request_pool(request), &request->reply, ':', count);
    request_answer(request);
}

void keys_answer_count(struct keys *keys, struct request *request, unsigned slot)
{
    keys_count(keys, slot, give_count, request);
}

void keys_answer_list(struct keys *keys, struct request *request, unsigned slot, int64_t limit)
{
    begin_census(
        (struct census){.keys = keys, .slot = slot, .wanted = MAX(limit, 0), .context = request});
}

void keys_purge(struct keys *keys, const struct slot_bitmap *slots)
{
    purge_add(keys->purge, slots);
}

bool keys_is_purging(const struct keys *keys)
{
    return purge_is_busy(keys->purge);
}

void keys_migrate(struct keys *keys, struct request *request, const struct call *call, int database)
{
    migrator_start(keys->migrator, request, call, database);
}

bool keys_is_migrating(const struct keys *keys)
{
    return migrator_is_busy(keys->migrator);
}

bool keys_guards(struct keys *keys, unsigned slot)
{
    return turns_guard(keys->turns, slot);
}

struct keys_turn *keys_take_turn(struct keys *keys, int database, const struct slice *names,
                                 size_t count, keys_turn_callback *callback, void *context)
{
    return turns_take(keys->turns, database, names, count, callback, context);
}

/* A busy server is waited for, for as long as the node does. */
static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct keys *keys = context;
    const struct node *node = keys->node;
    if (!node->is_server_ready && supervisor_view(node->supervisor)->state != SERVER_UP) {
        const char *reason = "it is not running, or does not answer";
        migrator_abandon(keys->migrator, reason);
        purge_abandon(keys->purge, reason);
        index_abandon(keys->index, reason);
        turns_abandon(keys->turns, reason);
    }
    migrator_tick(keys->migrator);
    purge_tick(keys->purge);
    index_tick(keys->index);
    timer_start(keys->timer, TICK_MS);
}

struct keys *keys_new(struct node *node)
{
    struct keys *keys = memory_new(1, sizeof(*keys));
    keys->node = node;
    keys->turns = turns_new(node);
    keys->index = index_new(node);
    keys->purge = purge_new(node, keys->turns, keys->index);
    keys->migrator = migrator_new(node, keys->turns);
    keys->timer = memory_require(evtimer_new(node->relay->loop.base, on_tick, keys));
    timer_start(keys->timer, TICK_MS);
    return keys;
}

void keys_stop(struct keys *keys)
{
    keys->is_stopped = true;
    evtimer_del(keys->timer);
    migrator_stop(keys->migrator);
    purge_stop(keys->purge);
    index_stop(keys->index);
    turns_stop(keys->turns);
}

void keys_free(struct keys *keys)
{
    migrator_free(keys->migrator);
    purge_free(keys->purge);
    index_free(keys->index);
    turns_free(keys->turns);
    event_free(keys->timer);
    free(keys);
}
