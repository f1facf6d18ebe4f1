/* The checksum of RDB files and DUMP payloads. Any thread may call it. */
#pragma once

#include "common/slice.h"

/* The checksum of what gave `sum`, followed by `bytes`. That of no bytes is 0. */
uint64_t crc64_add(uint64_t sum, struct slice bytes);
