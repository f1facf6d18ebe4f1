/* GET /api/v1/events: the chronicle, as server-sent events. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/api/access.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"

enum {
    STREAM_LIMIT = 64,
    LOOK_MS = 250,
    HEARTBEAT_MS = 5000,
    UNSENT_LIMIT = 64 << 10, /* beyond this, entries wait in the chronicle */
    STALL_LIMIT_MS = 10000,
};

struct stream {
    struct chronicle_reader reader;
    struct exchange *exchange;
    int64_t last_id, sent_ms;
};

static void add_entry(struct evbuffer *chunk, const struct chronicle_entry *entry)
{
    json_t *fields = memory_require(json_pack(
        "{sI sI ss si ss so}", "id", (json_int_t)entry->id, "time_ms", (json_int_t)entry->id / 1000,
        "event", chronicle_kind_name(entry->kind), "group", entry->group, "server", entry->server,
        "text", exchange_json_text(entry->text.text)));
    char *text = memory_require(json_dumps(fields, JSON_COMPACT));
    evbuffer_add_printf(chunk, "id: %" PRId64 "\ndata: %s\n\n", entry->id, text);
    free(text);
    json_decref(fields);
}

static bool may_go_on(const struct exchange *exchange)
{
    const struct dashboard *dashboard = exchange->dashboard;
    return evhttp_request_get_connection(exchange->http) && dashboard->leading &&
           evhttp_request_get_command(exchange->http) == EVHTTP_REQ_GET &&
           access_has_token(exchange_header(exchange, "Authorization"),
                            settings_text(dashboard->topology->settings, SETTING_ADMIN_TOKEN));
}

static void send_news(struct exchange *exchange)
{
    struct stream *stream = exchange->state;
    if (!may_go_on(exchange)) {
        exchange_reply(exchange, HTTP_OK, NULL);
        return;
    }
    struct bufferevent *connection =
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(exchange->http));
    /* A reader has nothing more to say, so only one that stops reading is timed out. */
    struct timeval stall_limit = clock_interval(STALL_LIMIT_MS);
    if (!stream->sent_ms)
        bufferevent_set_timeouts(connection, NULL, &stall_limit);
    size_t unsent = evbuffer_get_length(bufferevent_get_output(connection));
    struct evbuffer *chunk = memory_require(evbuffer_new());
    for (const struct chronicle_entry *entry;
         unsent + evbuffer_get_length(chunk) < UNSENT_LIMIT &&
         (entry = chronicle_next(&exchange->dashboard->chronicle, stream->last_id));
         stream->last_id = entry->id)
        add_entry(chunk, entry);
    if (unsent < UNSENT_LIMIT && clock_now_ms() - stream->sent_ms >= HEARTBEAT_MS)
        evbuffer_add_printf(chunk, ":\n\n");
    if (evbuffer_get_length(chunk) > 0) {
        stream->sent_ms = clock_now_ms();
        evhttp_send_reply_chunk(exchange->http, chunk);
    }
    evbuffer_free(chunk);
    exchange_later(exchange, LOOK_MS, send_news);
}

static void on_entry(struct chronicle_reader *reader)
{
    exchange_later(CONTAINER_OF(reader, struct stream, reader)->exchange, 0, send_news);
}

static void close_stream(void *thing)
{
    struct stream *stream = thing;
    LIST_REMOVE(&stream->reader, link);
    stream->exchange->dashboard->event_streams--;
}

void handle_events_get(struct exchange *exchange)
{
    struct dashboard *dashboard = exchange->dashboard;
    const char *resumed = exchange_header(exchange, "Last-Event-ID");
    int64_t after;
    if (!input_after(exchange, "ID", &after))
        return;
    if (resumed && !slice_to_integer(slice_of(resumed), &after)) {
        exchange_fail(exchange, HTTP_BADREQUEST, "Last-Event-ID must be the id of an event");
    } else if (!dashboard->leading) {
        exchange_redirect(exchange);
    } else if (dashboard->event_streams >= STREAM_LIMIT) {
        exchange_fail(exchange, HTTP_SERVUNAVAIL, "%d event streams are open already; close one",
                      STREAM_LIMIT);
    } else {
        struct stream *stream = exchange_new_state(exchange, sizeof(*stream));
        *stream = (struct stream){.reader.wake = on_entry, .exchange = exchange, .last_id = after};
        LIST_INSERT_HEAD(&dashboard->chronicle.readers, &stream->reader, link);
        dashboard->event_streams++;
        exchange_own(exchange, stream, close_stream);
        exchange_stream(exchange, "text/event-stream");
        send_news(exchange);
    }
}
