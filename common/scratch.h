/* Names for the keys that Keyway makes on a server for its own use. Each hashes to a chosen slot,
 * so that it moves, and is cleaned up, with that slot. */
#pragma once

#include "common/slot.h"

/* Random text that sets one command's keys apart from all others, users' keys included. */
struct scratch_token {
    char text[33];
};

struct scratch_name {
    char text[96];
};

struct scratch_token scratch_new_token(void);

/* `family` is a token's text, or a word no longer than that. */
struct scratch_name scratch_name(unsigned slot, const char *family, uint64_t number);

/* A new name for a user's value that has nowhere else to go. It is listed like any other key. */
struct scratch_name scratch_rescue_name(unsigned slot);

/* Whether `text` holds a scratch key's name. Clients are not shown such keys. */
bool scratch_is_named_in(struct slice text);
