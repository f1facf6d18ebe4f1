/* What a node measures of itself and of its own clients' commands on data, and the HTTP routes that
 * show it. The commands that come from Keyway's proxies are counted there. */
#pragma once

#include "server/port/order.h"

struct telemetry;

struct telemetry *telemetry_new(struct node *node, struct error *error);

/* The relay's clients must have been closed. Accepts NULL. */
void telemetry_free(struct telemetry *telemetry);

/* For each order, once it has its request. */
void telemetry_begin(const struct order *order);

/* As the relay's `measured`. */
void telemetry_end(void *node, const struct request *request);
