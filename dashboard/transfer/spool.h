/* Reads a replication link as fast as it comes, on a thread of its own, into a temporary file. So a
 * slow reader neither keeps the source's fork alive nor fills its output buffer, and needs no
 * memory for what it is behind. One other thread reads the spool. */
#pragma once

#include "dashboard/transfer/halt.h"
#include "dashboard/transfer/intake.h"

struct spool_options {
    const char *directory;
    uint64_t limit; /* bytes; at this, or when the disk is full, the socket waits for the reader */
};

struct spool;

/* Takes over a non-blocking socket, also if it fails. */
struct spool *spool_new(int socket, struct spool_options options, const struct halt *halt,
                        struct error *error);

/* Accepts NULL. */
void spool_free(struct spool *spool);

struct intake *spool_intake(struct spool *spool);

/* From now on sends `text`, a constant, whenever the socket has been silent for `interval_ms`, and
 * at least once a second. */
void spool_repeat(struct spool *spool, const char *text, int interval_ms);

/* Whether the intake has a byte, or a failure, to give within this time. */
bool spool_await(struct spool *spool, int64_t timeout_ms);

/* Bytes since the start. */
uint64_t spool_received(struct spool *spool);
uint64_t spool_consumed(const struct spool *spool);
