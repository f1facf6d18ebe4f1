/* A master's part in an atomic move to it, which is to decide it: the slots are taken, or the
 * source revokes its pledge, and whichever comes first shuts the other out. An expectation is not
 * on disk, so a restart is a refusal too. */
#pragma once

#include "server/move/pledge.h"
#include "server/node.h"

struct accession *accession_new(struct node *node);
void accession_free(struct accession *accession);

/* Call when the view or the server has changed. */
void accession_review(struct accession *accession);

/* For KEYWAY STATUS: expecting or taken; or NULL. */
const char *accession_stage_name(const struct accession *accession);

/* `run_id` is that of the server which has been given the keys. */
bool accession_expect(struct accession *accession, const struct pledge *pledge, struct slice run_id,
                      struct error *error);

/* Claims the slots under an epoch above `least_epoch`; settle the bus next. A failure is final.
 *
 * Their commands wait until accession_release(), or for as long as a hold may last. A replica of
 * the source that is elected at this very moment may still outbid the claim, and then nothing that
 * was written here must be lost by it. */
bool accession_take(struct accession *accession, int64_t token, uint64_t least_epoch,
                    struct error *error);

/* Shuts out a take that has not happened. The token 0 stands for any. */
void accession_revoke(struct accession *accession, int64_t token);

/* The same, and serves slots that have been taken. */
void accession_release(struct accession *accession, int64_t token);
