#include "dashboard/api/exchange.h"

#include <event2/buffer.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/text_file.h"
#include "common/timer.h"

struct belonging {
    SLIST_ENTRY(belonging) link;
    void *thing;
    void (*release)(void *thing);
};

const char *exchange_path(const struct exchange *exchange)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(exchange->http));
    return path ? path : "";
}

const char *exchange_header(const struct exchange *exchange, const char *name)
{
    return evhttp_find_header(evhttp_request_get_input_headers(exchange->http), name);
}

void exchange_add_reply_header(struct exchange *exchange, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(exchange->http), name, value);
}

bool exchange_is_timely(const struct exchange *exchange, const struct topology *topology,
                        struct error *error)
{
    if (exchange->occasion == OCCASION_ANY)
        return true;
    if (topology->switch_step != SWITCH_NONE || topology->mode != exchange->mode)
        return error_set(error, "the cluster is switching its mode; try again when that has ended");
    return true;
}

bool exchange_read_body(struct exchange *exchange, struct error *error)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    struct evbuffer *input = evhttp_request_get_input_buffer(exchange->http);
    size_t length = evbuffer_get_length(input);
    const char *text = length ? (const char *)evbuffer_pullup(input, -1) : "";
    size_t skip = strlen(byte_order_mark);
    if (length < skip || memcmp(text, byte_order_mark, skip) != 0)
        skip = 0;

    /* jansson's own message is left out: it quotes the body, which may hold a secret. */
    json_error_t syntax;
    exchange->body = json_loadb(text + skip, length - skip, JSON_REJECT_DUPLICATES, &syntax);
    if (!exchange->body)
        return error_set(error, "the body is not valid JSON in UTF-8, at line %d, column %d",
                         syntax.line, syntax.column);
    return true;
}

void exchange_own(struct exchange *exchange, void *thing, void (*release)(void *thing))
{
    struct belonging *belonging = memory_new(1, sizeof(*belonging));
    *belonging = (struct belonging){.thing = thing, .release = release};
    SLIST_INSERT_HEAD(&exchange->belongings, belonging, link);
}

void *exchange_new_state(struct exchange *exchange, size_t size)
{
    exchange->state = memory_new(1, size);
    exchange_own(exchange, exchange->state, free);
    return exchange->state;
}

static void resume_mirror(void *mirror)
{
    mirror_resume(mirror);
}

void exchange_pause_mirror(struct exchange *exchange)
{
    mirror_pause(exchange->dashboard->mirror);
    exchange_own(exchange, exchange->dashboard->mirror, resume_mirror);
}

static void on_timer_done(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct exchange *exchange = context;
    exchange->on_timer(exchange);
}

void exchange_later(struct exchange *exchange, int64_t ms,
                    void (*on_timer)(struct exchange *exchange))
{
    if (!exchange->timer)
        exchange->timer = memory_require(
            evtimer_new(store_base(exchange->dashboard->store), on_timer_done, exchange));
    exchange->on_timer = on_timer;
    timer_start(exchange->timer, ms);
}

static void on_query_done(void *context, const struct roster *roster)
{
    struct exchange *exchange = context;
    exchange->query = NULL;
    exchange->on_roster(exchange, roster);
}

void exchange_with_roster(struct exchange *exchange,
                          void (*on_roster)(struct exchange *exchange, const struct roster *roster))
{
    exchange->on_roster = on_roster;
    exchange->query = roster_query(exchange->dashboard->store, on_query_done, exchange);
}

static void describe_content(struct exchange *exchange, const char *content_type)
{
    exchange_add_reply_header(exchange, "Content-Type", content_type);
    if (!evhttp_find_header(evhttp_request_get_output_headers(exchange->http), "Cache-Control"))
        exchange_add_reply_header(exchange, "Cache-Control", "no-store");
    exchange_add_reply_header(exchange, "X-Content-Type-Options", "nosniff");
}

void exchange_stream(struct exchange *exchange, const char *content_type)
{
    exchange->is_streaming = true;
    describe_content(exchange, content_type);
    exchange_add_reply_header(exchange, "Connection", "close");
    evhttp_send_reply_start(exchange->http, HTTP_OK, NULL);
}

static void end_exchange(struct exchange *exchange, int status)
{
    exchange->status = status;
    if (exchange->query)
        roster_cancel(exchange->query);
    if (exchange->timer)
        event_free(exchange->timer);
    while (!SLIST_EMPTY(&exchange->belongings)) {
        struct belonging *belonging = SLIST_FIRST(&exchange->belongings);
        SLIST_REMOVE_HEAD(&exchange->belongings, link);
        belonging->release(belonging->thing);
        free(belonging);
    }
    LIST_REMOVE(exchange, link);
    json_decref(exchange->body);
    free(exchange->argument);
    free(exchange);
}

void exchange_reply_bytes(struct exchange *exchange, int status, const char *content_type,
                          const void *bytes, size_t length)
{
    if (evhttp_request_get_command(exchange->http) != EVHTTP_REQ_HEAD)
        evbuffer_add(evhttp_request_get_output_buffer(exchange->http), bytes, length);
    describe_content(exchange, content_type);
    evhttp_send_reply(exchange->http, status, NULL, NULL);
    end_exchange(exchange, status);
}

void exchange_reply(struct exchange *exchange, int status, json_t *body)
{
    if (exchange->is_streaming) {
        evhttp_send_reply_end(exchange->http);
        end_exchange(exchange, HTTP_OK);
    } else {
        char *text = memory_require(json_dumps(body, JSON_COMPACT));
        size_t length = strlen(text);
        text[length] = '\n';
        exchange_reply_bytes(exchange, status, "application/json", text, length + 1);
        free(text);
    }
    json_decref(body);
}

void exchange_fail(struct exchange *exchange, int status, const char *format, ...)
{
    struct error message;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof(message.text), format, arguments);
    va_end(arguments);
    exchange_reply(exchange, status, json_pack("{so}", "error", exchange_json_text(message.text)));
}

static bool is_own_url(const struct dashboard *dashboard, const char *url)
{
    char *own = memory_format("http://%s", dashboard->address.text);
    bool is_own = strcmp(url, own) == 0;
    free(own);
    return is_own;
}

static void redirect_to_leader(struct exchange *exchange, const struct roster *roster)
{
    /* The store names a killed leader until its session ends, and this may be its replacement. */
    if (!roster->leader_url || is_own_url(exchange->dashboard, roster->leader_url)) {
        exchange_add_reply_header(exchange, "Retry-After", "1");
        exchange_fail(exchange, HTTP_SERVUNAVAIL, "nothing was changed: %s; try again shortly",
                      roster->failure.text[0] ? roster->failure.text : "no dashboard leads");
        return;
    }
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(exchange->http);
    const char *query = evhttp_uri_get_query(uri);
    char *location = memory_format("%s%s%s%s", roster->leader_url, evhttp_uri_get_path(uri),
                                   query ? "?" : "", query ? query : "");
    exchange_add_reply_header(exchange, "Location", location);
    free(location);
    exchange_fail(exchange, HTTP_TEMPORARY_REDIRECT,
                  "this dashboard does not lead; send changes to %s", roster->leader_url);
}

void exchange_redirect(struct exchange *exchange)
{
    exchange_with_roster(exchange, redirect_to_leader);
}

json_t *exchange_json_text(const char *text)
{
    char *copy = memory_copy_text(text);
    size_t length = strlen(copy);
    for (size_t done = 0; done < length;) {
        done += text_file_valid_length((struct slice){copy + done, length - done});
        if (done < length)
            copy[done] = '?';
    }
    json_t *string = memory_require(json_string(copy));
    free(copy);
    return string;
}

json_t *exchange_text_or_null(const char *text)
{
    return text && *text ? exchange_json_text(text) : json_null();
}
