/* Reads a list, a set, a sorted set or a hash, in any of its encodings, into an assembly. */
#pragma once

#include "dashboard/snapshot/assembly.h"

bool collection_read(struct assembly *assembly);
