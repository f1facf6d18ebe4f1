/* One HTTP request with JSON each way, made while the caller waits. */
#pragma once

#include <event2/http.h>
#include <jansson.h>

#include "common/net/address.h"

struct http_request {
    struct address server;
    enum evhttp_cmd_type method;
    const char *path;
    const char *token;  /* a bearer token, or NULL */
    const json_t *body; /* or NULL */
    int extra_ms;       /* to wait beyond the usual few seconds */
};

struct http_response {
    int status;              /* 0 if there was no answer */
    bool in_doubt;           /* there was no answer, but the request may have arrived */
    json_t *body;            /* the caller's; NULL unless it is a JSON object */
    struct address redirect; /* the server that a Location header names; port 0 if none */
};

/* Reads `http://HOST[:PORT][/...]` or `HOST:PORT`. */
bool http_parse_url(struct address *server, const char *url, struct error *error);

/* True if there was an answer, whatever its status. */
bool http_exchange(const struct http_request *request, struct http_response *response,
                   struct error *error);
