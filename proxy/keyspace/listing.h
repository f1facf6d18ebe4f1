/* SCAN and KEYS, over every group that holds a part of the database. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler listing_handlers[];
