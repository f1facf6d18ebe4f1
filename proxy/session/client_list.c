/* CLIENT INFO, and CLIENT LIST over the clients of every worker. */
#include "proxy/session/client_commands.h"

#include <inttypes.h>

#include "common/net/socket.h"
#include "proxy/routing/job.h"

enum {
    FIRST_ID = 3, /* in CLIENT LIST ID ... */
    FLAGS_SIZE = 16,
};

struct row {
    int64_t id; /* first, so that rows and ids compare alike */
    char *line;
};

struct listing {
    enum client_type type;
    int64_t *ids; /* sorted; NULL for any */
    size_t id_count;
    struct row *rows;
    size_t row_count;
    size_t size, size_limit; /* of the lines */
};

static void spell_flags(struct client *client, const struct session_facts *facts,
                        char out[static FLAGS_SIZE])
{
    const struct session *session = session_of(client);
    const struct {
        char letter;
        bool is_set;
    } flags[] = {
        {'O', session->modes & SESSION_MONITORING},
        {'P', session->modes & SESSION_SUBSCRIBED},
        {'x', facts->queued >= 0},
        {'b', facts->is_blocked},
        {'t', session->modes & SESSION_TRACKING},
        {'R', facts->has_broken_redirect},
        {'B', facts->is_broadcast},
        {'d', facts->is_dirty},
        {'c', client->state == CLIENT_FINISHING},
        {'e', session->no_evict},
    };
    size_t length = 0;
    for (size_t index = 0; index < ARRAY_LENGTH(flags); index++)
        if (flags[index].is_set)
            out[length++] = flags[index].letter;
    if (length == 0)
        out[length++] = 'N';
    out[length] = '\0';
}

static const char *label_text(const char *label)
{
    return label ? label : "";
}

/* The caller frees the line. A client has no fixed buffer for replies, so `rbs`, `rbp` and `obl`
 * are 0. */
static char *describe(struct client *client)
{
    const struct session *session = session_of(client);
    const struct connection *connection = &client->connection;
    struct session_facts facts;
    session_describe(client, &facts);
    char flags[FLAGS_SIZE];
    spell_flags(client, &facts, flags);
    unsigned now_s = client->relay->seconds;
    size_t input_size = connection->input.buffer ? connection->input.buffer->capacity : 0;
    size_t unread = connection->output.length + client->parked;
    size_t segments = 0;
    for (const struct segment *segment = connection->output.head; segment; segment = segment->next)
        segments++;
    return memory_format(
        "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%u idle=%u flags=%s db=%d sub=%zu "
        "psub=%zu ssub=%zu multi=%" PRId64 " qbuf=%zu qbuf-free=%zu argv-mem=%zu multi-mem=%zu "
        "rbs=0 rbp=0 obl=0 oll=%zu omem=%zu tot-mem=%zu events=%s%s cmd=%s user=default "
        "redir=%" PRId64 " resp=%d lib-name=%s lib-ver=%s\n",
        session->id, socket_peer(connection->socket).text, socket_local(connection->socket).text,
        connection->socket, label_text(session->name), now_s - session->opened_s,
        now_s - session->active_s, flags, session->dialect.database, facts.channels, facts.patterns,
        facts.shard_channels, facts.queued, input_length(&connection->input),
        input_size - connection->input.end, client->open_bytes, facts.multi_bytes, segments, unread,
        sizeof(*client) + sizeof(*session) + input_size + client->open_bytes + facts.multi_bytes +
            unread,
        connection->reading ? "r" : "", connection->output_state == OUTPUT_BLOCKED ? "w" : "",
        session->last_command ? session->last_command->name : "NULL", facts.redirect,
        session->dialect.protocol, label_text(session->library_name),
        label_text(session->library_version));
}

static void run_info(const struct invocation *invocation)
{
    struct buffer_pool *pool = invocation_pool(invocation);
    char *line = describe(invocation_client(invocation));
    struct rope text = {0};
    rope_copy(pool, &text, slice_of(line));
    free(line);
    encode_verbatim(pool, &invocation->request->reply, invocation->dialect.protocol, &text);
    request_answer(invocation->request);
}

static int compare_ids(const void *left_item, const void *right_item)
{
    const int64_t *left = left_item, *right = right_item;
    return (*left > *right) - (*left < *right);
}

static void list_station(struct station *station, struct job *job)
{
    struct listing *listing = job->state;
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link) {
        int64_t id = (int64_t)session_of(client)->id;
        if (listing->size > listing->size_limit)
            return;
        if (!client_has_type(client, listing->type) ||
            (listing->ids &&
             !bsearch(&id, listing->ids, listing->id_count, sizeof(id), compare_ids)))
            continue;
        size_t count = listing->row_count++;
        if ((count & (count - 1)) == 0)
            listing->rows = memory_resize(listing->rows, 2 * count + 1, sizeof(*listing->rows));
        listing->rows[count] = (struct row){id, describe(client)};
        listing->size += strlen(listing->rows[count].line);
    }
}

/* Clients are listed from the oldest, or as often and in the order that their ids were given. */
static void gather_lines(struct job *job, struct rope *text)
{
    struct listing *listing = job->state;
    if (listing->row_count == 0)
        return;
    qsort(listing->rows, listing->row_count, sizeof(*listing->rows), compare_ids);
    size_t count = listing->ids ? listing->id_count : listing->row_count;
    for (size_t index = 0; index < count && text->length <= listing->size_limit; index++) {
        int64_t id = 0;
        if (listing->ids)
            slice_to_integer(job->invocation.call->arguments[FIRST_ID + index], &id);
        const struct row *row = listing->ids ? bsearch(&id, listing->rows, listing->row_count,
                                                       sizeof(*row), compare_ids)
                                             : &listing->rows[index];
        if (row)
            rope_copy(job_pool(job), text, slice_of(row->line));
    }
}

static void conclude_list(struct job *job)
{
    struct rope text = {0};
    gather_lines(job, &text);
    if (text.length > ((struct listing *)job->state)->size_limit) {
        rope_clear(job_pool(job), &text);
        job_fail(job, "ERR the list of clients is longer than max-unread-replies allows; ask for "
                      "some with TYPE or ID, or raise that setting");
        return;
    }
    encode_verbatim(job_pool(job), job_reply(job), job->invocation.dialect.protocol, &text);
    job_finish(job);
}

static void release_listing(struct job *job)
{
    struct listing *listing = job->state;
    for (size_t index = 0; index < listing->row_count; index++)
        free(listing->rows[index].line);
    free(listing->rows);
    free(listing->ids);
}

/* These two return false after answering with an error. */
static bool read_ids(struct request *request, const struct call *call, struct listing *listing)
{
    listing->id_count = call->count - FIRST_ID;
    listing->ids = memory_new(listing->id_count, sizeof(*listing->ids));
    for (size_t index = 0; index < listing->id_count; index++) {
        if (!slice_to_integer(call->arguments[FIRST_ID + index], &listing->ids[index])) {
            free(listing->ids);
            request_fail(request, "ERR Invalid client ID");
            return false;
        }
    }
    qsort(listing->ids, listing->id_count, sizeof(*listing->ids), compare_ids);
    return true;
}

static bool read_selection(struct request *request, const struct call *call,
                           struct listing *listing)
{
    if (call->count == 2)
        return true;
    if (call->count == 4 && slice_is_word(call->arguments[2], "type"))
        return client_read_type(request, call->arguments[3], &listing->type);
    if (call->count > FIRST_ID && slice_is_word(call->arguments[2], "id"))
        return read_ids(request, call, listing);
    request_fail(request, "ERR syntax error");
    return false;
}

static void run_list(const struct invocation *invocation)
{
    struct listing listing = {.size_limit = invocation->station->relay->options.max_unread_replies};
    if (!read_selection(invocation->request, invocation->call, &listing))
        return;
    struct job *job = job_start(invocation, sizeof(listing));
    *(struct listing *)job->state = listing;
    job->release = release_listing;
    client_hold(invocation_client(invocation));
    job_tour(job, list_station, conclude_list);
}

const struct handler client_list_handlers[] = {
    {"client|info", run_info, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {"client|list", run_list, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {NULL, NULL, 0},
};
