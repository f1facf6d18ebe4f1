/* Reads the first bytes of a snapshot, and says what they are instead if they are something else.
 */
#pragma once

#include "dashboard/snapshot/decoder.h"

bool preamble_read(struct decoder *decoder, int *version);
