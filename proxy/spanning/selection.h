/* Commands that store a selection from one source in another slot. They run beside the source, into
 * a scratch key, and only the result is carried. So the source may be of any size, and SORT finds
 * the keys that its patterns name. */
#pragma once

#include "proxy/routing/invocation.h"

/* The destination is the first of the call's two keys. */
void selection_store_first(const struct invocation *invocation);

/* The destination is the last. */
void selection_store_last(const struct invocation *invocation);
