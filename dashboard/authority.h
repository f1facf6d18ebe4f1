/* Opens the connections on which the leader may change a server. Each one takes a name that stands
 * for this term, lists the server's clients, has the store confirm the term, and then kills the
 * listed connections that are named for another term.
 *
 * A confirmed connection had its name before the next term began, so it is in the next leader's
 * list: a deposed leader, even one that has not heard the news, changes nothing once its successor
 * has connected. And a confirmed list is older than the next term, so a deposed leader never kills
 * its successor's connections. Belongs to the store's event loop. */
#pragma once

#include "common/net/dialer.h"
#include "coord/store.h"

struct authority;
struct authority_dial;

struct authority *authority_new(struct store *store, struct dialer *dialer);

/* Every dial must have ended or been cancelled. */
void authority_free(struct authority *authority);

/* Makes the dials that are under way fail. Whoever was given a socket closes it now. */
void authority_set_term(struct authority *authority, uint64_t term);

/* As dial_start(): calls back once unless cancelled, within a few seconds and never before this
 * returns. The socket has been through all of that and has nothing unread. A dial would also cut
 * off another cluster's leader, so read the marker of a server that may not be ours first. */
struct authority_dial *authority_dial(struct authority *authority, const struct address *address,
                                      dial_callback *callback, void *context);

void authority_cancel(struct authority_dial *dial);
