/* Checks, after a node has listed its keys, that it still had the slots that it was asked for. A
 * command without keys is not redirected, so nothing else would show that the map is out of date.
 */
#pragma once

#include "proxy/routing/job.h"

/* Whether the job's questions can be followed by the check. */
bool title_is_needed(const struct job *job);

/* Appends one command. */
void title_encode(struct job *job, struct rope *question);

/* From its answer. If the node has lost a slot that `topology` gives its group, has the map
 * refreshed and returns false. */
bool title_holds(struct job *job, const struct topology *topology, size_t group,
                 struct reply answer);
