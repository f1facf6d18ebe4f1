/* A connection on which a proxy or a node is asked for its reports (common/metrics/endpoint.h). It
 * connects when it is asked, and stays connected while it is asked every few seconds. Belongs to
 * one event loop. */
#pragma once

#include <jansson.h>

#include "common/net/dialer.h"

struct informant;

/* With a report of a known format, or with why there is none. Must not free the informant. */
typedef void informant_callback(void *context, json_t *report, const char *failure);

struct informant *informant_new(struct event_base *base, struct dialer *dialer,
                                const struct address *address);

/* Its open questions get no callback. */
void informant_free(struct informant *informant);

/* Calls back once, which may be before it returns. `secret` may be empty. */
void informant_ask(struct informant *informant, const char *path, const char *secret,
                   informant_callback *callback, void *context);

/* Stops the callbacks that have this context. */
void informant_forget(struct informant *informant, const void *context);
