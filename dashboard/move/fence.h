/* Makes sure that no proxy sends the source anything for held slots: each has either acknowledged
 * the hold or been cut off. For an errand's thread. */
#pragma once

#include "dashboard/move/liaison.h"

/* Waits until every proxy that is not overdue has applied the errand's last epoch. Gives their
 * records, which the caller releases; or NULL, if `deadline_ms` came first. */
bool fence_await(struct errand *errand, struct liaison *liaison, int64_t deadline_ms,
                 json_t **records, struct error *error);

/* The same with no deadline. It ends within about two seconds, when all others are overdue. */
bool fence_await_all(struct errand *errand, struct liaison *liaison, struct error *error);

/* Gives proxies that use the source but have no record two seconds to write one. After the store
 * has been away they are healthy, and fencing them would fail their clients' requests. */
bool fence_await_strangers(struct errand *errand, struct liaison *liaison, struct channel *source,
                           struct error *error);

/* Raises the source's marker to `epoch`, and then kills the connections of all proxies but those
 * whose records show it. That covers proxies that have no record at all. */
bool fence_raise(const struct errand *errand, struct channel *source, uint64_t epoch,
                 const json_t *records, struct error *error);
