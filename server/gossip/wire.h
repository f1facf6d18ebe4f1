/* Where the fields of a bus message lie, for the code that reads it and the code that writes it.
 * Numbers are unsigned and big-endian. */
#pragma once

#include "server/gossip/message.h"

#define WIRE_SIGNATURE "RCmb"

enum {
    AT_LENGTH = 4,
    AT_VERSION = 8,
    AT_PORT = 10,
    AT_TYPE = 12,
    AT_RUMOUR_COUNT = 14,
    AT_CURRENT_EPOCH = 16,
    AT_CONFIG_EPOCH = 24,
    AT_OFFSET = 32,
    AT_SENDER = 40,
    AT_SLOTS = 80,
    AT_MASTER = 2128,
    AT_IP = 2168,
    AT_EXTENSION_COUNT = 2214,
    AT_BUS_PORT = 2248,
    AT_FLAGS = 2250,
    AT_STATE = 2252,
    AT_OPTIONS = 2253,

    RUMOUR_PING_SENT = 40,
    RUMOUR_PONG_RECEIVED = 44,
    RUMOUR_IP = 48,
    RUMOUR_PORT = 94,
    RUMOUR_BUS_PORT = 96,
    RUMOUR_FLAGS = 98,

    UPDATE_SUBJECT = 8,
    UPDATE_SLOTS = 48,
    UPDATE_SIZE = UPDATE_SLOTS + sizeof(struct slot_bitmap),

    PUBLISH_PAYLOAD_LENGTH = 4,
    PUBLISH_CHANNEL = 8,

    MODULE_PAYLOAD_LENGTH = 8,
    MODULE_PAYLOAD = 13,

    EXTENSION_TYPE = 4,
    EXTENSION_DATA = 8,
    EXTENSION_ALIGNMENT = 8,
};

enum extension_type {
    EXTENSION_HOSTNAME = 0,
    EXTENSION_NODE_NAME = 1,
    EXTENSION_FORGOTTEN = 2,
};

static inline uint64_t wire_get(const char *at, size_t size)
{
    uint64_t number = 0;
    for (size_t index = 0; index < size; index++)
        number = number << 8 | (unsigned char)at[index];
    return number;
}

static inline void wire_put(char *at, size_t size, uint64_t number)
{
    for (; size > 0; number >>= 8)
        at[--size] = (char)(number & 0xff);
}
