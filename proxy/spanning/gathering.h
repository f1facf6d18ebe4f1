/* Reads of set and sorted-set algebra across slots. The proxy fetches the members and computes the
 * reply, so no server is written to. An intersection or a difference lies within one of its inputs,
 * the base, and a much larger input is only asked about the base's members.
 *
 * It uses no transaction, since a server at `maxmemory` refuses to queue even a read. */
#pragma once

#include "proxy/routing/invocation.h"

void gathering_read(const struct invocation *invocation);
