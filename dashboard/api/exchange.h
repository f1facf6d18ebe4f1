/* One request to the API, from its arrival until its reply, which frees it. It outlives its
 * connection, so a handler may answer late without asking whether the client is still there. */
#pragma once

#include <event2/http.h>
#include <sys/queue.h>

#include "dashboard/dashboard.h"
#include "dashboard/roster.h"

/* Those that libevent does not name. */
enum {
    HTTP_ACCEPTED = 202,
    HTTP_TEMPORARY_REDIRECT = 307,
    HTTP_UNAUTHORIZED = 401,
    HTTP_FORBIDDEN = 403,
    HTTP_CONFLICT = 409,
};

/* When a change can be made. */
enum occasion {
    OCCASION_ANY,
    OCCASION_SETTLED, /* not during a switch of mode, nor across one */
};

struct exchange {
    LIST_ENTRY(exchange) link;
    struct evhttp_request *http;
    struct dashboard *dashboard;
    struct audit *audit;
    char *argument; /* the decoded part of the path that varies; empty if none does */
    enum occasion occasion;
    enum topology_mode mode; /* when the request came */
    json_t *body;            /* NULL until exchange_read_body() */
    void *state;             /* the handler's; see exchange_new_state() */
    SLIST_HEAD(, belonging) belongings;
    bool is_streaming;
    int status; /* of the reply, for the belongings' release */
    struct event *timer;
    void (*on_timer)(struct exchange *exchange);
    struct roster_query *query;
    void (*on_roster)(struct exchange *exchange, const struct roster *roster);
};

/* Still percent-encoded. */
const char *exchange_path(const struct exchange *exchange);

/* NULL if there is no such header. */
const char *exchange_header(const struct exchange *exchange, const char *name);

void exchange_add_reply_header(struct exchange *exchange, const char *name, const char *value);

/* Whether the topology is fit for the request's occasion. */
bool exchange_is_timely(const struct exchange *exchange, const struct topology *topology,
                        struct error *error);

bool exchange_read_body(struct exchange *exchange, struct error *error);

/* The reply releases the thing, whoever sends it: a dashboard that stops answers every request. */
void exchange_own(struct exchange *exchange, void *thing, void (*release)(void *thing));

/* Returns `state`, as zeroed memory that lasts until the reply. */
void *exchange_new_state(struct exchange *exchange, size_t size);

/* Keeps the mirror of the bus from editing the topology until the reply. */
void exchange_pause_mirror(struct exchange *exchange);

void exchange_later(struct exchange *exchange, int64_t ms,
                    void (*on_timer)(struct exchange *exchange));

void exchange_with_roster(struct exchange *exchange,
                          void (*on_roster)(struct exchange *exchange,
                                            const struct roster *roster));

/* Begins an answer of this type, whose body the caller sends in chunks. */
void exchange_stream(struct exchange *exchange, const char *content_type);

/* Answers, and takes over `body`. An answer that has begun is just ended. */
void exchange_reply(struct exchange *exchange, int status, json_t *body);

/* Answers with a copy of the bytes. */
void exchange_reply_bytes(struct exchange *exchange, int status, const char *content_type,
                          const void *bytes, size_t length);

/* Answers {"error": "..."}. */
__attribute__((format(printf, 3, 4))) void exchange_fail(struct exchange *exchange, int status,
                                                         const char *format, ...);

/* Answers by sending the client to the leading dashboard, or with 503 if no other one leads. */
void exchange_redirect(struct exchange *exchange);

/* A JSON string of any bytes: those that are not UTF-8 become '?'. */
json_t *exchange_json_text(const char *text);

/* The same, but null for NULL or an empty text. */
json_t *exchange_text_or_null(const char *text);
