/* What the proxies' and nodes' reports add up to. Does no I/O.
 *
 * A report has totals, so a lost one loses nothing. What it adds to the one before is divided by
 * the time between them on its sender's clock, so a late one makes no spike. */
#pragma once

#include <jansson.h>

#include "common/metrics/books.h"

struct accounts {
    struct books totals; /* since this dashboard started */
    struct books rates;  /* a second, from the reports since accounts_begin_interval() */
    size_t report_count; /* likewise */
};

void accounts_init(struct accounts *accounts);
void accounts_clear(struct accounts *accounts);
void accounts_set_groups(struct accounts *accounts, const int *ids, size_t count);
void accounts_begin_interval(struct accounts *accounts);

/* Takes a report from collector_report_counts(), at most one a sender in each interval. `before`
 * is the sender's last one, or NULL. `group` is a node's, or 0 for a proxy. */
void accounts_add(struct accounts *accounts, json_t *report, const json_t *before, int group);

/* The rates of all commands together. */
struct tally accounts_whole_rate(const struct accounts *accounts);
