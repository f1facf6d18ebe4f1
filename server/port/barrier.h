/* Keeps a reply back until the client has had all that the server pushed before it. That comes on
 * other connections than the reply: the tap, and the client's line and collector. */
#pragma once

#include "server/port/order.h"

/* Answers with what is in the order's reply: at once, unless the client gets pushes. Only a proxy
 * waits for a server that is busy or frozen. */
void barrier_answer(const struct order *order);

void barrier_review(struct port *port);
