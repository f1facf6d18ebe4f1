/* Reads the fields of the topology's stored form, from plain values up to a group's servers. */
#pragma once

#include <jansson.h>

#include "coord/topology.h"

/* An unknown field is refused, since it would be lost when the next epoch is written. `known` ends
 * in NULL. */
bool fields_check(json_t *object, const char *const *known, struct error *error);

bool fields_is_between(const json_t *value, json_int_t lowest, json_int_t highest);

/* Leaves `*number` as it is if the field is missing. */
bool fields_read_optional(const json_t *object, const char *name, json_int_t highest,
                          json_int_t *number, struct error *error);

/* Empty if the field is missing or is not a string. */
const char *fields_text(const json_t *object, const char *name);
bool fields_read_text(const json_t *object, const char *name, char *text, size_t size,
                      struct error *error);

/* A missing field is false. */
bool fields_read_flag(const json_t *entry, const char *name, bool *flag, struct error *error);

/* Puts the master first, and keeps the replicas' order. `servers` has room for every entry. */
bool fields_read_servers(json_t *entries, struct topology_server *servers, struct error *error);
