/* Reads a stream, with its groups, into an assembly.
 *
 * Only XCLAIM makes an id pending, and only while the stream has that entry, which may since have
 * been deleted. So the groups are built first, on an empty stream: each pending id is added as a
 * placeholder and claimed, and after each consumer the stream is emptied and its last id wound
 * back. Trimming, unlike XDEL, leaves no trace that would forbid that. The true entries follow. */
#pragma once

#include "dashboard/snapshot/assembly.h"

bool stream_value_read(struct assembly *assembly);
