/* The LATENCY reports, made of every server's. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler latency_handlers[];
