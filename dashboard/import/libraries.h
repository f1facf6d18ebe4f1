/* Imports libraries of functions. One that the cluster has with the same code is no conflict, as
 * every master of a sharded source has them all. */
#pragma once

#include "dashboard/import/landing.h"

/* One from a snapshot. While following, a conflict is left for libraries_match() to report. */
bool libraries_load(struct landing *landing, struct slice code, struct error *error);

/* Loads the source's libraries, and replaces or deletes those that this import loaded. Conflicts
 * are reported only if it `is_final`: until then another import may be about to end them. */
bool libraries_match(struct landing *landing, struct channel *source, bool is_final,
                     struct error *error);
