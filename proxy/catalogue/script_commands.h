/* SCRIPT LOAD, EXISTS and FLUSH. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler script_handlers[];
