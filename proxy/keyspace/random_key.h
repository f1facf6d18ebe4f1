/* RANDOMKEY. Every group draws some keys, and each that it owns stands for its share of the
 * server's keys. Only when all are strays is the database searched. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler random_key_handlers[];
