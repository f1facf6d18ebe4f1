/* Opens TCP connections without blocking. A host name is resolved anew for each connection, and
 * each of its addresses is tried in turn. A dialer and its dials belong to one event loop. */
#pragma once

#include <event2/event.h>

#include "common/net/address.h"

struct dialer;
struct dial;

/* `socket` is connected, non-blocking, tuned by socket_tune() and now the callee's to close;
 * or it is -1 and `failure` says why. The dial is gone once this is called. */
typedef void dial_callback(void *context, int socket, const char *failure);

/* `dns_server` is IP:PORT, or empty for the name servers in /etc/resolv.conf. */
struct dialer *dialer_new(struct event_base *base, const char *dns_server, struct error *error);

/* Every dial must have ended or been cancelled. Runs the loop for a turn if a cancelled look-up
 * has still to be released, so do not call it from a callback. */
void dialer_free(struct dialer *dialer);

/* Calls back exactly once unless cancelled, within about `timeout_ms`, and never before this
 * returns. */
struct dial *dial_start(struct dialer *dialer, const struct address *address, int64_t timeout_ms,
                        dial_callback *callback, void *context);

void dial_cancel(struct dial *dial);

/* Whether a dial_callback's `failure` says that nothing listens there. */
bool dial_was_refused(const char *failure);
