/* A set of slots, between its text ("0-99,200"), its JSON ([[0, 99], [200, 200]]) and its flags. */
#pragma once

#include <jansson.h>

#include "common/error.h"
#include "common/slot.h"

struct slot_set {
    bool has[SLOT_COUNT];
};

/* Both refuse an empty set. Ranges may overlap and come in any order. */
bool slot_set_parse(struct slot_set *set, const char *text, struct error *error);
bool slot_set_from_json(struct slot_set *set, const json_t *ranges, struct error *error);

/* A new array. */
json_t *slot_set_to_json(const struct slot_set *set);

/* How many slots there are in ranges that do not overlap. */
unsigned slot_ranges_count(const json_t *ranges);

struct slot_ranges_text {
    char text[80];
};

/* For people: the ranges if they are few, and otherwise their size. */
struct slot_ranges_text slot_ranges_describe(const json_t *ranges);
