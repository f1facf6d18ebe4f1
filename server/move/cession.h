/* A node's part in an atomic move off its group. The target's master alone decides whether the move
 * commits. So every node of the source is first pledged, on disk, and one that cannot know that the
 * target has not taken the slots holds their commands until the target says so, or the bus shows
 * them gone. docs/moves.md has the steps. */
#pragma once

#include "server/move/pledge.h"
#include "server/node.h"

enum {
    CESSION_HOLD_MS = 2000
};

/* Takes up a pledge that is on disk. The node has its bus. */
struct cession *cession_new(struct node *node, struct error *error);
void cession_free(struct cession *cession);

/* Call when the view or the server has changed, before the port hears of it. */
void cession_review(struct cession *cession);

/* NULL if there is none. */
const struct pledge *cession_pledge(const struct cession *cession);

/* For KEYWAY STATUS: pledged, holding or ceded. */
const char *cession_stage_name(const struct cession *cession);

bool cession_begin(struct cession *cession, const struct pledge *pledge, struct error *error);

/* The master holds the slots, for CESSION_HOLD_MS from the first call. */
bool cession_hold(struct cession *cession, int64_t token, struct error *error);

/* Succeeds if the hold is drained and has never been broken. It then no longer ends by itself. */
bool cession_cede(struct cession *cession, int64_t token, struct error *error);

/* Does now what would be done when the time is up. */
void cession_expire(struct cession *cession);

/* Ends the pledge, on the word of someone who knows that the target cannot take the slots. */
void cession_release(struct cession *cession, int64_t token);
