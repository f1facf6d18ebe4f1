/* Opens the connections on which the leader may change a server. Each one (a) takes a name that
 * stands for this term, (b) then has the store confirm the term, and (c) then kills every
 * connection that is named for another term. A connection that passed (b) had its name before the
 * next term began, so the next leader's (c) finds it: a deposed leader, even one that has not
 * heard the news, changes nothing once its successor has connected.
 * Belongs to the store's event loop. */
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
 * returns. The socket has passed all three steps and has nothing unread. Step (c) would also cut
 * off another cluster's leader, so read the marker of a server that may not be ours first. */
struct authority_dial *authority_dial(struct authority *authority, const struct address *address,
                                      dial_callback *callback, void *context);

void authority_cancel(struct authority_dial *dial);
