/* A pipelined connection to one redis-server, shared by a relay's clients. It connects, and
 * connects again, by itself. Every request given to it is answered: by the server, or after the
 * timeout with an error that says whether it may have run. None is ever sent twice. */
#pragma once

#include "proxy/relay/request.h"

struct backend;

struct backend *backend_new(struct relay *relay, const struct address *address);

/* Fails the requests that it still has. Not for use within a loop's turn. */
void backend_free(struct backend *backend);

const struct address *backend_address(const struct backend *backend);
bool backend_is_connected(const struct backend *backend);

/* Whether it takes more requests. If not, because its server has been away for longer than the
 * timeout or its queue is full, it answers `request` with an error that says so. */
bool backend_admits(struct backend *backend, struct request *request);

/* To send a request, append its bytes to the rope from backend_begin(), then submit it. */
struct rope *backend_begin(struct backend *backend);
void backend_submit(struct backend *backend, struct request *request);

/* Says that the requests so far may be for slots that the server has lost. They may finish on the
 * present connection, but fail rather than wait for another. */
void backend_outdate(struct backend *backend);

bool backend_has_outdated_requests(const struct backend *backend);
