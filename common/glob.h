/* Matches text against a pattern exactly as Redis does for PSUBSCRIBE: `*`, `?`, `[a-z]`, `[^a]`
 * and `\`. Its time is at most the product of the two lengths. */
#pragma once

#include "common/slice.h"

bool glob_matches(struct slice pattern, struct slice text);
