/* The HTTP routes of a proxy or a node: /metrics, /healthz, /readyz, and the reports that a
 * dashboard gathers. They are served on the port of its Redis clients, and on `metrics-port` if
 * that is set. Belongs to one event loop. */
#pragma once

#include "common/metrics/collector.h"
#include "common/net/address.h"

#define ENDPOINT_COUNTS_PATH "/keyway/counts"
#define ENDPOINT_SLOTS_PATH "/keyway/slots"
#define ENDPOINT_KEYS_PATH "/keyway/keys"

/* The reports name keys, so they need this header, which no web page can make a browser send. Its
 * value is the secret, if there is one, in percent-encoding. */
#define ENDPOINT_REPORT_HEADER "Sec-Keyway"

struct endpoint;

struct endpoint_owner {
    const char *program;
    /* Writes the metrics that only it knows. */
    void (*expose)(void *context, struct evbuffer *page);
    /* Why clients should not be sent here, or NULL. */
    const char *(*obstacle)(void *context);
    /* Whether one who gives this secret, which may be empty, is shown more than health. NULL
     * shows everybody. */
    bool (*admits)(void *context, struct slice secret);
};

/* `owner` and `collector` must outlive it. */
struct endpoint *endpoint_new(struct event_base *base, struct collector *collector,
                              const struct endpoint_owner *owner, void *context,
                              struct error *error);

/* Accepts NULL. */
void endpoint_free(struct endpoint *endpoint);

/* Any thread may call the next two. */

/* Whether an HTTP request line, as words, is for one of the routes. */
bool endpoint_serves(struct slice method, struct slice target);

/* As kiosk_give(). */
void endpoint_give(struct endpoint *endpoint, int socket, struct slice early);
