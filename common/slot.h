/* Which of the 16384 slots a key belongs to, exactly as Redis Cluster decides it. */
#pragma once

#include "common/slice.h"

enum {
    SLOT_COUNT = 16384
};

/* CRC16 (XMODEM) of the key, or of the text between its first `{` and the next `}` if that is
 * not empty, modulo SLOT_COUNT. */
unsigned slot_of_key(struct slice key);

/* The slot that holds all of a database that is not sharded: that of its number as a key. */
unsigned slot_of_database(int database);
