#include "dashboard/cli/http.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/api/access.h"

enum {
    HTTP_DEFAULT_PORT = 80,
    EXCHANGE_TIMEOUT_MS = 5000,
    HEADERS_LIMIT = 64 * KIB,
    BODY_LIMIT = 16 * MIB,
};

struct exchange {
    struct event_base *base;
    struct http_response *response;
    const char *failure;
};

bool http_parse_url(struct address *server, const char *url, struct error *error)
{
    /* Checked first, because the other errors show the URL. */
    if (strchr(url, '@'))
        return error_set(error, "a dashboard's URL holds no credentials; set KEYWAY_TOKEN instead");

    char *whole = memory_format("%s%s", strstr(url, "://") ? "" : "http://", url);
    struct evhttp_uri *uri = evhttp_uri_parse(whole);
    free(whole);
    const char *scheme = uri ? evhttp_uri_get_scheme(uri) : NULL;
    const char *host = uri ? evhttp_uri_get_host(uri) : NULL;
    bool valid = scheme && host && strcasecmp(scheme, "http") == 0;
    if (valid) {
        int port = evhttp_uri_get_port(uri);
        char *text = memory_format("%s:%d", host, port < 0 ? HTTP_DEFAULT_PORT : port);
        valid = address_parse(server, text, error);
        free(text);
    }
    if (uri)
        evhttp_uri_free(uri);
    return valid ||
           error_set(error, "\"%s\" is not a dashboard's URL; write it as http://HOST:PORT", url);
}

static void on_failure(enum evhttp_request_error cause, void *context)
{
    struct exchange *exchange = context;
    if (cause == EVREQ_HTTP_INVALID_HEADER)
        exchange->failure = "the answer is not HTTP";
    else if (cause == EVREQ_HTTP_DATA_TOO_LONG)
        exchange->failure = "the answer is too long";
    else
        exchange->failure = "the connection failed or was closed";
    exchange->response->in_doubt = true;
}

static void on_response(struct evhttp_request *answer, void *context)
{
    struct exchange *exchange = context;
    struct http_response *response = exchange->response;
    event_base_loopbreak(exchange->base);
    if (!answer || !evhttp_request_get_response_code(answer)) {
        if (!exchange->failure)
            exchange->failure = "cannot connect";
        return;
    }
    response->status = evhttp_request_get_response_code(answer);

    struct evbuffer *input = evhttp_request_get_input_buffer(answer);
    response->body =
        json_loadb((const char *)evbuffer_pullup(input, -1), evbuffer_get_length(input), 0, NULL);
    if (!json_is_object(response->body)) {
        json_decref(response->body);
        response->body = NULL;
    }

    const char *location = evhttp_find_header(evhttp_request_get_input_headers(answer), "Location");
    struct error ignored;
    if (location && !http_parse_url(&response->redirect, location, &ignored))
        response->redirect.port = 0;
}

static void compose(struct evhttp_request *message, const struct http_request *request)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(message);
    evhttp_add_header(headers, "Host", request->server.text);
    evhttp_add_header(headers, ACCESS_CLIENT_HEADER, "keyway");
    evhttp_add_header(headers, "Connection", "close");
    if (request->token) {
        char *credentials = memory_format("Bearer %s", request->token);
        evhttp_add_header(headers, "Authorization", credentials);
        free(credentials);
    }
    if (request->body) {
        char *text = memory_require(json_dumps(request->body, JSON_COMPACT));
        evhttp_add_header(headers, "Content-Type", "application/json");
        evbuffer_add(evhttp_request_get_output_buffer(message), text, strlen(text));
        free(text);
    }
}

bool http_exchange(const struct http_request *request, struct http_response *response,
                   struct error *error)
{
    *response = (struct http_response){0};
    struct exchange exchange = {.base = memory_require(event_base_new()), .response = response};
    struct evhttp_connection *connection = memory_require(evhttp_connection_base_new(
        exchange.base, NULL, request->server.host, request->server.port));
    evhttp_connection_set_max_headers_size(connection, HEADERS_LIMIT);
    evhttp_connection_set_max_body_size(connection, BODY_LIMIT);

    struct evhttp_request *message = memory_require(evhttp_request_new(on_response, &exchange));
    evhttp_request_set_error_cb(message, on_failure);
    compose(message, request);
    if (evhttp_make_request(connection, message, request->method, request->path) != 0)
        exchange.failure = "cannot connect";
    if (!exchange.failure) {
        struct timeval timeout = clock_interval(EXCHANGE_TIMEOUT_MS + request->extra_ms);
        event_base_loopexit(exchange.base, &timeout);
        event_base_dispatch(exchange.base);
    }
    evhttp_connection_free(connection);
    event_base_free(exchange.base);
    response->in_doubt |= !response->status && !exchange.failure;

    return response->status ||
           error_set(error, "no answer from the dashboard at http://%s: %s", request->server.text,
                     exchange.failure ? exchange.failure : "timed out");
}
