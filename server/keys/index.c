#include "server/keys/index.h"

#include <sys/param.h>

#include "common/log.h"
#include "common/timer.h"
#include "server/keys/memo.h"
#include "server/keys/survey.h"
#include "server/keys/turns.h"
#include "server/supervisor/supervisor.h"

enum {
    IDLE_MS = 60 * 1000,
    CHECK_BATCH = 512,
    RELEASE_BATCH = 2048,
    SCANS_PER_QUERY = 8,
    /* Names of keys that are gone pile up in slots that nobody asks about. They are checked when
     * doubtful names take this fraction of the memory. */
    DOUBT_DIVISOR = 16,
};

struct query {
    unsigned slot;
    size_t wanted;
    index_callback *callback;
    void *context;
    unsigned scans;    /* that were begun for it */
    bool is_caught_up; /* every change from before it has been pushed */
    bool was_repeated;
    size_t unchecked; /* doubtful names from before then; later ones could keep coming for ever */
    int other_database;
    STAILQ_ENTRY(query) link;
};

/* It takes one step at a time, for the first query or else for itself. */
struct index {
    struct node *node;
    struct line line;
    struct event *timer;
    STAILQ_HEAD(, query) queries;
    size_t awaited;        /* replies of the present step */
    struct query *client;  /* whom that is for; NULL once it has failed */
    struct names checking; /* its names, if it checks some */
    bool is_scanning;
    uint64_t cursor;
    unsigned swept_slot;
    int64_t swaps; /* how often the server has run SWAPDB, which it pushes nothing for */
    int64_t used_ms;
    struct key_table table;
};

static void advance(struct index *index);

static void forget(struct index *index)
{
    key_table_drop(&index->table);
    index->is_scanning = false;
    timer_start(index->timer, 0);
}

static void answer_first(struct index *index, const char *failure)
{
    struct query *query = STAILQ_FIRST(&index->queries);
    STAILQ_REMOVE_HEAD(&index->queries, link);
    index->client = NULL;
    index->used_ms = clock_now_ms();
    query->callback(query->context,
                    &(struct index_answer){failure, &index->table, query->other_database});
    free(query);
}

static void fail_step(struct index *index, struct reply reply)
{
    struct query *query = index->client;
    index->client = NULL;
    /* The server may have closed the connection for being idle, just as it was used. */
    if (query && line_lost(reply) && !query->was_repeated && index->node->is_server_ready)
        query->was_repeated = true;
    else if (query)
        answer_first(index, line_error(reply).text);
}

/* After an error the next step waits for the timer, since this may be the middle of a close. */
static void end_question(struct index *index, struct reply reply)
{
    index->awaited--;
    if (!reply_failed(reply))
        advance(index);
    else
        timer_start(index->timer, STAILQ_EMPTY(&index->queries) ? 1000 : 0);
}

static void on_page(void *context, struct reply reply)
{
    struct index *index = context;
    struct reply names, name;
    if (!survey_read_page(reply, &index->cursor, &names)) {
        forget(index);
        fail_step(index, reply);
    } else if (index->is_scanning) {
        while (reply_next(&names.elements, &name))
            if (!memo_is_named(name.text))
                key_table_note(&index->table, name.text, true);
        index->is_scanning = index->cursor != 0 && !index->table.is_partial;
    }
    end_question(index, reply);
}

static void on_checked(void *context, struct reply reply)
{
    struct index *index = context;
    struct slice name = index->checking.items[index->checking.count - index->awaited];
    if (reply.type == ':') {
        key_table_note(&index->table, name, reply.number > 0);
    } else {
        key_table_doubt(&index->table, name);
        fail_step(index, reply);
    }
    if (index->awaited == 1)
        names_clear(&index->checking);
    end_question(index, reply);
}

static void check(struct index *index)
{
    index->awaited = index->checking.count;
    for (size_t next = 0; next < index->checking.count; next++)
        LINE_ASK(&index->line, on_checked, index, slice_of("EXISTS"), index->checking.items[next]);
}

static int64_t count_swaps(struct slice info)
{
    struct slice field = slice_of("cmdstat_swapdb:calls=");
    const char *found = memmem(info.data, info.length, field.data, field.length);
    return found ? strtoll(found + field.length, NULL, 10) : 0;
}

static int find_other_database(const struct index *index, struct slice info, unsigned slot)
{
    int database = survey_next_database(info, 0);
    while (database > 0 && !keys_are_sharded(index->node, database) &&
           slot_of_database(database) != slot)
        database = survey_next_database(info, database);
    return database;
}

static void on_caught_up(void *context, struct reply reply)
{
    struct index *index = context;
    struct query *query = index->client;
    if (reply.type != '=') {
        fail_step(index, reply);
    } else {
        int64_t swaps = count_swaps(reply.text);
        if (swaps != index->swaps)
            forget(index);
        index->swaps = swaps;
        query->is_caught_up = !index->is_scanning;
        query->unchecked = key_table_doubt_count(&index->table, query->slot);
        query->other_database = find_other_database(index, reply.text, query->slot);
    }
    end_question(index, reply);
}

static void catch_up(struct index *index)
{
    index->awaited = 1;
    LINE_ASK(&index->line, on_caught_up, index, slice_of("INFO"), slice_of("keyspace"),
             slice_of("commandstats"));
}

static void begin_scan(struct index *index, struct query *query)
{
    if (query->scans++ == SCANS_PER_QUERY) {
        answer_first(index, "TRYAGAIN the server's databases were flushed each time that the node "
                            "listed their keys");
        return;
    }
    log_debug("indexing the server's keys, from slot %u on", query->slot);
    key_table_begin(&index->table, query->slot,
                    settings_number(index->node->settings, SETTING_MAX_INDEX_SIZE));
    index->is_scanning = true;
    index->cursor = 0;
    query->is_caught_up = false;
}

static void refuse_large_slot(struct index *index, unsigned slot)
{
    struct error error;
    error_format(&error,
                 "ERR the names of the keys of slot %u take more than max-index-size; raise that, "
                 "or ask CLUSTER GETKEYSINSLOT for fewer at a time",
                 slot);
    answer_first(index, error.text);
}

static void serve(struct index *index, struct query *query)
{
    struct key_table *table = &index->table;
    bool is_covered = key_table_covers(table, query->slot);
    index->client = query;
    query->unchecked = MIN(query->unchecked, key_table_doubt_count(table, query->slot));
    if (index->is_scanning) {
        index->awaited = 1;
        survey_ask_page(&index->line, index->cursor, on_page, index);
    } else if (!query->is_caught_up) {
        /* Before a scan as well, so that an earlier SWAPDB is not held against that. */
        catch_up(index);
    } else if (query->unchecked > 0) {
        key_table_take_doubts(table, query->slot, MIN(query->unchecked, CHECK_BATCH),
                              &index->checking);
        query->unchecked -= index->checking.count;
        check(index);
    } else if (is_covered &&
               (!table->is_partial || key_table_count(table, query->slot) >= query->wanted)) {
        answer_first(index, NULL);
    } else if (!is_covered || query->scans == 0) {
        begin_scan(index, query);
    } else {
        refuse_large_slot(index, query->slot);
    }
}

static bool needs_sweep(const struct index *index)
{
    return index->table.doubtful_size > index->table.limit / DOUBT_DIVISOR;
}

static void sweep(struct index *index)
{
    index->client = NULL;
    for (unsigned step = 0; step < SLOT_COUNT && index->checking.count < CHECK_BATCH; step++) {
        index->swept_slot = (index->swept_slot + 1) % SLOT_COUNT;
        key_table_take_doubts(&index->table, index->swept_slot, CHECK_BATCH - index->checking.count,
                              &index->checking);
    }
    check(index);
}

static void advance(struct index *index)
{
    while (index->awaited == 0 && !STAILQ_EMPTY(&index->queries))
        serve(index, STAILQ_FIRST(&index->queries));
    if (index->awaited == 0 && needs_sweep(index))
        sweep(index);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct index *index = context;
    if (key_table_release(&index->table, RELEASE_BATCH))
        timer_start(index->timer, 0);
    advance(index);
}

static void on_pushed(struct line *line, struct reply push)
{
    struct index *index = CONTAINER_OF(line, struct index, line);
    struct reply names = reply_at(push.elements, 1), name;
    /* A flush, which may be the start of a load: nothing is pushed for the keys that that adds. */
    if (names.type == '_')
        forget(index);
    while (reply_next(&names.elements, &name))
        if (!memo_is_named(name.text))
            key_table_doubt(&index->table, name.text);
    if (needs_sweep(index))
        advance(index);
}

static void on_closed(struct line *line)
{
    struct index *index = CONTAINER_OF(line, struct index, line);
    forget(index);
    if (!STAILQ_EMPTY(&index->queries))
        STAILQ_FIRST(&index->queries)->is_caught_up = false;
}

void index_ask(struct index *index, unsigned slot, size_t wanted, index_callback *callback,
               void *context)
{
    struct query *query = memory_new(1, sizeof(*query));
    *query =
        (struct query){.slot = slot, .wanted = wanted, .callback = callback, .context = context};
    STAILQ_INSERT_TAIL(&index->queries, query, link);
    timer_start(index->timer, 0);
}

bool index_knows(const struct index *index, unsigned slot)
{
    return !index->is_scanning && key_table_covers(&index->table, slot);
}

void index_tick(struct index *index)
{
    if (!SLIST_EMPTY(&index->table.discarded))
        timer_start(index->timer, 0);
    if (STAILQ_EMPTY(&index->queries) && clock_now_ms() - index->used_ms > IDLE_MS)
        line_close(&index->line, "the index is no longer used");
}

struct index *index_new(struct node *node)
{
    struct index *index = memory_new(1, sizeof(*index));
    index->node = node;
    line_init(&index->line, node->relay, supervisor_address(node->supervisor));
    index->line.pushed = on_pushed;
    index->line.closed = on_closed;
    index->timer = memory_require(evtimer_new(node->relay->loop.base, on_timer, index));
    STAILQ_INIT(&index->queries);
    return index;
}

void index_abandon(struct index *index, const char *reason)
{
    line_close(&index->line, reason);
}

void index_stop(struct index *index)
{
    index_abandon(index, "the node is stopping");
    while (!STAILQ_EMPTY(&index->queries))
        answer_first(index, KEYS_STOPPING);
}

void index_free(struct index *index)
{
    key_table_drop(&index->table);
    key_table_release(&index->table, SIZE_MAX);
    event_free(index->timer);
    free(index);
}
