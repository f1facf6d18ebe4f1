#include "server/keys/purge.h"

#include <inttypes.h>
#include <sys/param.h>

#include "common/log.h"
#include "server/keys/memo.h"
#include "server/keys/survey.h"
#include "server/supervisor/supervisor.h"

enum {
    UNLINK_BATCH = 1000,
    /* With more slots, one scan takes fewer trips to the server than the index does. */
    MOST_INDEXED_SLOTS = 64,
};

/* One call's slots. */
struct order {
    struct purge *purge;
    struct keys_turn *turn;
    bool has_turn, is_in_pass;
    struct slot_bitmap slots;
    LIST_ENTRY(order) link;
};

/* A pass goes through the databases, one question at a time, for all the orders that had their
 * turns when it began. After any failure it is begun again. */
struct purge {
    struct node *node;
    struct turns *turns;
    struct index *index;
    struct line line;
    struct memo memo;
    LIST_HEAD(, order) orders;
    bool is_stopped, is_passing, has_warned, has_written_memo;
    struct slot_bitmap slots;
    int database;
    bool uses_index;
    unsigned slot;   /* the next to ask the index about */
    uint64_t cursor; /* or else the scan's */
    int64_t deleted;
};

static void begin_pass(struct purge *purge);
static void next_database(struct purge *purge);
static void next_keys(struct purge *purge);

/* A replica gets its master's data, and in proxied mode slots come and go without the node. */
static bool is_wanted(const struct purge *purge)
{
    return !purge->is_stopped && purge->node->mode != NODE_PROXIED &&
           peer_is(purge->node->view->myself, PEER_MASTER);
}

static void end_orders(struct purge *purge, bool all)
{
    for (struct order *next = LIST_FIRST(&purge->orders), *order; (order = next);) {
        next = LIST_NEXT(order, link);
        if (all || order->is_in_pass) {
            LIST_REMOVE(order, link);
            keys_end_turn(order->turn);
            free(order);
        }
    }
}

/* Ends the pass unless it can go on. */
static bool goes_on(struct purge *purge, const char *failure)
{
    if (failure && is_wanted(purge) && !purge->has_warned) {
        log_warning("cannot delete the keys of lost slots yet, and will keep trying: %s", failure);
        purge->has_warned = true;
    }
    purge->is_passing = !failure && is_wanted(purge);
    return purge->is_passing;
}

static bool accepts(struct purge *purge, struct reply reply, char type)
{
    return goes_on(purge, reply.type == type ? NULL : line_error(reply).text);
}

/* Not before there is work: a reshard loses thousands of slots that are empty by then. */
static void write_memo(struct purge *purge)
{
    if (!purge->has_written_memo)
        memo_write(&purge->memo, &purge->slots);
    purge->has_written_memo = true;
}

static void after_keys(struct purge *purge)
{
    if (purge->uses_index ? purge->slot < SLOT_COUNT : purge->cursor != 0)
        next_keys(purge);
    else
        next_database(purge);
}

static void on_unlinked(void *context, struct reply reply)
{
    struct purge *purge = context;
    if (!accepts(purge, reply, ':'))
        return;
    purge->deleted += reply.number;
    after_keys(purge);
}

/* Empties `names`. */
static void unlink_keys(struct purge *purge, struct names *names)
{
    if (names->count == 0) {
        after_keys(purge);
        return;
    }
    write_memo(purge);
    struct buffer_pool *pool = line_pool(&purge->line);
    struct rope *output = line_output(&purge->line);
    encode_header(pool, output, '*', 1 + (int64_t)names->count);
    encode_text(pool, output, "UNLINK");
    for (size_t index = 0; index < names->count; index++)
        encode_string(pool, output, NULL, names->items[index]);
    names_clear(names);
    line_expect(&purge->line, on_unlinked, purge);
}

static void on_page(void *context, struct reply reply)
{
    struct purge *purge = context;
    struct reply page, name;
    bool is_page = survey_read_page(reply, &purge->cursor, &page);
    if (!goes_on(purge, is_page ? NULL : line_error(reply).text))
        return;
    struct names names = {0};
    while (reply_next(&page.elements, &name))
        if (slot_bitmap_has(&purge->slots, slot_of_key(name.text)) && !memo_is_named(name.text))
            names_add(&names, name.text);
    unlink_keys(purge, &names);
}

static void add_name(void *context, struct slice name)
{
    names_add(context, name);
}

static void on_listed(void *context, const struct index_answer *answer)
{
    struct purge *purge = context;
    if (!goes_on(purge, NULL))
        return;
    if (answer->failure) {
        purge->uses_index = false;
        next_keys(purge);
        return;
    }
    struct names names = {0};
    key_table_each(answer->table, purge->slot, UNLINK_BATCH, add_name, &names);
    if (names.count < UNLINK_BATCH)
        purge->slot = slot_bitmap_next(&purge->slots, purge->slot + 1);
    unlink_keys(purge, &names);
}

static void next_keys(struct purge *purge)
{
    if (purge->uses_index) {
        index_ask(purge->index, purge->slot, UNLINK_BATCH, on_listed, purge);
        return;
    }
    write_memo(purge);
    survey_ask_page(&purge->line, purge->cursor, on_page, purge);
}

/* Resharding loses one slot after another, each just after it was listed. */
static bool is_indexed(const struct purge *purge)
{
    size_t count = 0;
    SLOT_BITMAP_EACH (slot, &purge->slots)
        if (++count > MOST_INDEXED_SLOTS || !index_knows(purge->index, slot))
            return false;
    return count > 0;
}

static void on_flushed(void *context, struct reply reply)
{
    if (accepts(context, reply, '+'))
        next_database(context);
}

static void finish_pass(struct purge *purge)
{
    if (purge->deleted > 0)
        log_info("deleted %" PRId64 " keys of slots that this node has lost", purge->deleted);
    purge->deleted = 0;
    purge->is_passing = purge->has_warned = false;
    end_orders(purge, false);
    begin_pass(purge);
}

/* Only now may the slots be given keys again, or a successor could delete those. */
static void on_memo_erased(void *context, struct reply reply)
{
    struct purge *purge = context;
    if (!accepts(purge, reply, ':'))
        return;
    purge->memo.may_exist = false;
    finish_pass(purge);
}

static bool is_by_key(const struct purge *purge, int database)
{
    return database == 0 || keys_are_sharded(purge->node, database);
}

static void on_databases(void *context, struct reply reply)
{
    struct purge *purge = context;
    if (!accepts(purge, reply, '$'))
        return;
    int database = survey_next_database(reply.text, purge->database);
    while (database >= 0 && !is_by_key(purge, database) &&
           !slot_bitmap_has(&purge->slots, slot_of_database(database)))
        database = survey_next_database(reply.text, database);
    if (database < 0) {
        if (purge->memo.may_exist)
            memo_erase(&purge->memo, on_memo_erased, purge);
        else
            finish_pass(purge);
        return;
    }
    if (purge->line.database != database)
        line_close(&purge->line, "the purge goes on in another database");
    purge->line.database = purge->database = database;
    if (is_by_key(purge, database)) {
        purge->uses_index = database == 0 && is_indexed(purge);
        purge->slot = slot_bitmap_next(&purge->slots, 0);
        purge->cursor = 0;
        next_keys(purge);
    } else {
        log_warning("emptying database %d, as this node has lost its home slot %u", database,
                    slot_of_database(database));
        write_memo(purge);
        LINE_ASK(&purge->line, on_flushed, purge, slice_of("FLUSHDB"), slice_of("ASYNC"));
    }
}

static void next_database(struct purge *purge)
{
    LINE_ASK(&purge->line, on_databases, purge, slice_of("INFO"), slice_of("keyspace"));
}

static void begin_pass(struct purge *purge)
{
    if (purge->is_passing || !is_wanted(purge) || !purge->node->is_server_ready ||
        purge->node->view->pauses_writes || memo_is_unread(&purge->memo))
        return;
    purge->slots = (struct slot_bitmap){0};
    struct order *order;
    LIST_FOREACH (order, &purge->orders, link) {
        order->is_in_pass = order->has_turn;
        purge->is_passing |= order->has_turn;
        for (size_t index = 0; order->has_turn && index < sizeof(order->slots.bytes); index++)
            purge->slots.bytes[index] |= order->slots.bytes[index];
    }
    purge->database = -1;
    purge->has_written_memo = false;
    if (purge->is_passing)
        next_database(purge);
}

static void on_turn(void *context, enum keys_presence presence, const char *failure)
{
    (void)presence;
    struct order *order = context;
    order->has_turn = !failure;
    begin_pass(order->purge);
}

void purge_add(struct purge *purge, const struct slot_bitmap *slots)
{
    if (!is_wanted(purge) || slot_bitmap_next(slots, 0) == SLOT_COUNT)
        return;
    struct order *order = memory_new(1, sizeof(*order));
    order->purge = purge;
    order->slots = *slots;
    order->turn = turns_reserve(purge->turns, slots, on_turn, order);
    LIST_INSERT_HEAD(&purge->orders, order, link);
}

bool purge_is_busy(const struct purge *purge)
{
    return !LIST_EMPTY(&purge->orders) || memo_is_unread(&purge->memo);
}

void purge_tick(struct purge *purge)
{
    memo_review(&purge->memo);
    if (LIST_EMPTY(&purge->orders) || purge->is_passing)
        return;
    if (is_wanted(purge))
        begin_pass(purge);
    else
        end_orders(purge, true);
}

static void on_memo_found(struct memo *memo, const struct slot_bitmap *slots)
{
    log_info("going on with deleting the keys of slots that this group has lost");
    purge_add(CONTAINER_OF(memo, struct purge, memo), slots);
}

struct purge *purge_new(struct node *node, struct turns *turns, struct index *index)
{
    struct purge *purge = memory_new(1, sizeof(*purge));
    *purge = (struct purge){.node = node, .turns = turns, .index = index};
    line_init(&purge->line, node->relay, supervisor_address(node->supervisor));
    memo_init(&purge->memo, node, on_memo_found);
    return purge;
}

void purge_abandon(struct purge *purge, const char *reason)
{
    line_close(&purge->line, reason);
    line_close(&purge->memo.line, reason);
}

void purge_stop(struct purge *purge)
{
    if (!LIST_EMPTY(&purge->orders) && is_wanted(purge))
        log_warning("stopping with keys of lost slots still on the server; if any outlast the next "
                    "start, redis-cli --cluster check --cluster-search-multiple-owners finds them");
    purge->is_stopped = true;
    purge_abandon(purge, "the node is stopping");
    end_orders(purge, true);
}

void purge_free(struct purge *purge)
{
    free(purge);
}
