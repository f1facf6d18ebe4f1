/* Owns a process's meters, and turns what they count into books, the traffic of each slot and hot
 * keys. Belongs to one event loop, which need not be that of any meter. */
#pragma once

#include <event2/event.h>

#include "common/metrics/books.h"
#include "common/metrics/meter.h"

enum {
    COLLECTOR_REPORT_FORMAT = 1,
    COLLECTOR_HOT_KEYS = 100,
    COLLECTOR_SOLE_GROUP = 0, /* the id of the one group that there is before any are set */
};

struct collector;

struct collector *collector_new(struct event_base *base, size_t meter_count);

/* No thread may use a meter any more. */
void collector_free(struct collector *collector);

struct meter *collector_meter(const struct collector *collector, size_t index);

/* `ids` rise, and `owners` has an index into them for each slot. Both are copied. */
void collector_set_groups(struct collector *collector, const int *ids, size_t count,
                          const uint16_t *owners);

/* The totals up to this moment. */
const struct books *collector_books(struct collector *collector);

/* The reports that a dashboard gathers. Each has a `format`. */

/* As books_to_json(), with `run`, a number that no other process has, and its `age_ms`. */
struct json_t *collector_report_counts(struct collector *collector);

/* The next two cover the last `span_ms`, which is five to ten seconds. */

/* `slots` has a slot and its operations, again and again. */
struct json_t *collector_report_slots(struct collector *collector);

/* `keys` has objects with key, key_length, database, slot, operations and writes. */
struct json_t *collector_report_keys(struct collector *collector);
