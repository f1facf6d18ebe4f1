/* A small HTTP server for GET and HEAD. Unlike libevent's, it can take over a connection that has
 * begun on a port of Redis's protocol, from any thread. Belongs to one event loop. */
#pragma once

#include <event2/buffer.h>
#include <event2/event.h>

#include "common/error.h"
#include "common/slice.h"

enum {
    KIOSK_HEAD_LIMIT = 8192,  /* bytes of a request */
    KIOSK_VISITOR_LIMIT = 32, /* beyond it, the connection that has been idle longest is closed */
};

struct kiosk;

struct kiosk_request {
    struct slice path; /* without any query */
    struct slice headers;
    struct evbuffer *body;    /* of the reply */
    const char *content_type; /* likewise; plain text unless it is changed */
};

/* Fills in the reply and returns its status. */
typedef int kiosk_callback(void *context, struct kiosk_request *request);

struct kiosk *kiosk_new(struct event_base *base, kiosk_callback *callback, void *context,
                        struct error *error);

/* No thread may give it a connection any more. */
void kiosk_free(struct kiosk *kiosk);

/* Takes over a non-blocking socket, from which `early` has been read. Any thread may call it. */
void kiosk_give(struct kiosk *kiosk, int socket, struct slice early);

/* A header's value; its `data` is NULL if there is none. */
struct slice kiosk_header(struct slice headers, const char *name);
