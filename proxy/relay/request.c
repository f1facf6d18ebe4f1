#include "proxy/relay/request.h"

#include <sys/param.h>

#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"

/* A server queues its replies to all of a worker's clients on one connection, so a client's large
 * replies delay the others. Sizes are known only afterwards. The window therefore grows only while
 * it holds the client back, is cut to suit the replies seen, and falls again between pipelines. */
enum {
    SMALLEST_WINDOW = 2,
    LARGEST_RESTING_WINDOW = 128,
    LARGEST_WINDOW = 512,
};

#define WINDOW_REPLY_BYTES (16 * MIB)

/* A client that has not given the password gets only short errors. */
#define UNAUTHENTICATED_UNREAD_LIMIT (1 * MIB)

/* A reply is kept back until it is whole, so that an error can replace it if its server dies.
 * One that grows past this size leaves as it comes. */
#define STREAMING_SIZE (1 * MIB)

#define CHORE_REPLY_LIMIT (4 * KIB)

static struct request *request_new(struct client *client)
{
    struct request *request = recycler_take(&client->relay->requests);
    /* In one piece, gcc would use a string instruction that takes longer to start than this. */
    size_t half = sizeof(*request) / 2;
    memset(request, 0, half);
    memset((char *)request + half, 0, sizeof(*request) - half);
    request->client = client;
    return request;
}

static void request_free(struct request *request)
{
    struct client *client = request->client;
    client->parked -= request->parked;
    rope_clear(request_pool(request), &request->reply);
    recycler_return(&client->relay->requests, request);
}

struct request *request_start(struct client *client, size_t call_size)
{
    struct request *request = request_new(client);
    request->call_size = call_size;
    if (client->newest)
        client->newest->next_of_client = request;
    else
        client->oldest = request;
    client->newest = request;
    client->open_count++;
    client->open_bytes += call_size;
    return request;
}

void request_end_batch(struct client *client)
{
    if (client->newest)
        client->newest->ends_batch = true;
}

struct request *request_start_part(struct request *whole, struct part_listener *listener)
{
    struct request *part = request_new(whole->client);
    part->listener = listener;
    part->aim = whole->aim;
    part->effect = whole->effect;
    part->next_of_client = whole->parts;
    whole->parts = part;
    return part;
}

static void on_unheeded_chore(struct part_listener *listener, struct request *chore)
{
    (void)listener;
    request_end_chore(chore);
}

static struct part_listener unheeding = {on_unheeded_chore};

struct request *request_start_chore(struct relay *relay, struct part_listener *listener)
{
    struct request *chore = request_new(relay->nobody);
    chore->listener = listener ? listener : &unheeding;
    chore->kept = listener ? CHORE_REPLY_LIMIT : 0;
    return chore;
}

void request_end_chore(struct request *chore)
{
    request_free(chore);
}

void request_disown_chore(struct request *chore)
{
    chore->listener = &unheeding;
}

static void free_parts(struct request *whole)
{
    for (struct request *part; (part = whole->parts);) {
        whole->parts = part->next_of_client;
        request_free(part);
    }
}

static void enforce_unread_limit(struct client *client)
{
    size_t limit = client->relay->options.max_unread_replies;
    if (client_needs_password(client))
        limit = MIN(limit, UNAUTHENTICATED_UNREAD_LIMIT);
    if (client_unread_bytes(client) > limit && client->state != CLIENT_CLOSED)
        client_cut_off(client, limit, "max-unread-replies");
}

static void count_parked(struct request *request)
{
    request->client->parked += request->reply.length - request->parked;
    request->parked = request->reply.length;
}

static void drop_replies(struct request *first)
{
    for (struct request *request = first; request; request = request->next_of_client) {
        if (request->kept == 0) {
            rope_clear(request_pool(request), &request->reply);
            count_parked(request);
        }
        drop_replies(request->parts);
    }
}

void request_drop_replies(struct client *client)
{
    drop_replies(client->oldest);
}

static void move_to_output(struct request *request)
{
    if (request->reply.length == 0)
        return;
    rope_move(request_pool(request), &request->client->connection.output, &request->reply,
              request->reply.length);
    count_parked(request);
}

static void adapt_window(struct client *client, size_t reply_size)
{
    if (reply_size * client->window > WINDOW_REPLY_BYTES)
        client->window = MAX(WINDOW_REPLY_BYTES / reply_size, SMALLEST_WINDOW);
    else if (client->waiting && client->window < LARGEST_WINDOW)
        client->window++;
}

/* Passes on the replies at the front of the client's order. There is at least one. */
static void deliver(struct client *client)
{
    bool is_closed = client->state == CLIENT_CLOSED;
    bool batch_ended = false;
    struct request *request = client->oldest;
    while (request && request->answered) {
        struct request *next = request->next_of_client;
        if (!is_closed && !request->muted)
            move_to_output(request);
        batch_ended |= request->ends_batch;
        client->open_count--;
        client->open_bytes -= request->call_size;
        adapt_window(client, request->reply_size);
        request_free(request);
        request = next;
    }
    client->oldest = request;
    if (!request)
        client->newest = NULL;
    if (!request && !client->waiting)
        client->window = MIN(client->window, LARGEST_RESTING_WINDOW);

    if (!is_closed && (batch_ended || !request))
        connection_send(&client->connection);
    else if (!is_closed)
        connection_send_later(&client->connection);
    client_note_progress(client);
}

static inline void pass_on(struct request *request)
{
    request->answered = true;
    if (request->listener)
        request->listener->answered(request->listener, request);
    else if (request == request->client->oldest)
        deliver(request->client);
}

/* Apart, so that other requests do not pay for saving registers around the call. */
__attribute__((noinline)) static void complete_measured(struct request *request)
{
    const struct relay_options *options = &request->client->relay->options;
    options->measured(options->context, request);
    pass_on(request);
}

static inline void complete(struct request *request)
{
    if (METER_IS_ON && __builtin_expect(request->stamp.notes != 0, false))
        complete_measured(request);
    else
        pass_on(request);
}

/* Only a client's own calls are counted, not their parts. */
static void note_failure(struct request *request)
{
    if (request->stamp.command != 0)
        request->stamp.notes |= METER_FAILED;
}

static void take_bytes(struct request *request, struct buffer *buffer, struct slice bytes,
                       bool is_last)
{
    struct client *client = request->client;
    struct buffer_pool *pool = request_pool(request);
    if (METER_IS_ON && __builtin_expect(bytes.data[0] == '-', false) && request->reply_size == 0)
        note_failure(request);
    request->reply_size += bytes.length;
    if (request == client->oldest && (is_last || request->reply_size > STREAMING_SIZE)) {
        move_to_output(request);
        rope_append(pool, &client->connection.output, buffer, bytes, client_unread_bytes(client));
        request->streaming = !is_last;
        if (request->streaming)
            connection_send(&client->connection);
    } else {
        rope_append(pool, &request->reply, buffer, bytes, client_unread_bytes(client));
        count_parked(request);
    }
    enforce_unread_limit(client);
}

static bool wants_bytes(const struct request *request)
{
    return request->client->state != CLIENT_CLOSED ? !request->muted
                                                   : request->reply_size < request->kept;
}

void request_receive(struct request *request, struct buffer *buffer, struct slice bytes,
                     bool is_last)
{
    if (wants_bytes(request))
        take_bytes(request, buffer, bytes, is_last);
    if (is_last)
        complete(request);
}

void request_keep(struct request *request, struct buffer *buffer, struct slice bytes)
{
    if (!wants_bytes(request))
        return;
    request->reply_size += bytes.length;
    rope_append(request_pool(request), &request->reply, buffer, bytes,
                client_unread_bytes(request->client));
    count_parked(request);
    enforce_unread_limit(request->client);
}

void request_rewind(struct request *request)
{
    rope_clear(request_pool(request), &request->reply);
    count_parked(request);
    request->reply_size = 0;
    request->was_cut_short = false;
    request->stamp.notes &= ~METER_FAILED;
    request->was_repeated = true;
}

void request_take_reply(struct request *part, size_t size, struct rope *rope)
{
    rope_move(request_pool(part), rope, &part->reply, size);
    count_parked(part);
}

void request_answer(struct request *request)
{
    free_parts(request);
    if (METER_IS_ON && reply_is_error(&request->reply))
        note_failure(request);
    request->reply_size = request->reply.length;
    count_parked(request);
    enforce_unread_limit(request->client);
    complete(request);
}

/* The request that a push follows, or NULL if it goes straight to the output. */
static struct request *push_place(const struct client *client)
{
    if (!client->wait || client->newest->streaming)
        return client->newest;
    struct request *before = NULL;
    for (struct request *next = client->oldest; next != client->newest; next = next->next_of_client)
        before = next;
    return before;
}

struct rope *request_begin_push(struct client *client)
{
    struct request *place = push_place(client);
    if (!place)
        return &client->connection.output;
    if (place->is_push)
        return &place->reply;
    struct request *push = request_new(client);
    push->is_push = push->answered = push->ends_batch = true;
    push->next_of_client = place->next_of_client;
    place->next_of_client = push;
    if (place == client->newest)
        client->newest = push;
    client->open_count++;
    return &push->reply;
}

void request_end_push(struct client *client)
{
    struct request *place = push_place(client);
    if (place)
        count_parked(place);
    else
        connection_send(&client->connection);
    enforce_unread_limit(client);
}

void request_answer_with(struct request *request, const char *reply)
{
    rope_copy(request_pool(request), &request->reply, slice_of(reply));
    request_answer(request);
}

void request_fail(struct request *request, const char *format, ...)
{
    if (request->streaming)
        client_close(request->client);
    rope_clear(request_pool(request), &request->reply);
    va_list values;
    va_start(values, format);
    encode_error(request_pool(request), &request->reply, format, values);
    va_end(values);
    request_answer(request);
}
