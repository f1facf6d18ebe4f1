/* Passes over a value, reading no more of it than it takes to find its end. */
#pragma once

#include "dashboard/snapshot/decoder.h"
#include "dashboard/snapshot/value_type.h"

bool passing_value(struct decoder *decoder, const struct value_type *type);

/* What a module wrote, after its id. */
bool passing_module_items(struct decoder *decoder);
