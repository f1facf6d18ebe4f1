/* What a request is meant for, apart from the group that this means today. Its `aim` says whether
 * it must wait for a hold, and where it goes if slots move before it has been sent. A part begins
 * with the aim of its whole. */
#pragma once

#include "common/command/command.h"
#include "common/resp/call.h"
#include "proxy/routing/router.h"

enum aim {
    AIM_SERVER, /* the one that it was given to */
    AIM_ANY,
    AIM_CATALOGUE, /* as AIM_SERVER, but every group gets the like, and a hold delays it */
    AIM_ALL_KEYS,  /* one group's share of a sharded database, or of all databases */
    AIM_KEYS,      /* those of its one command, which are in several slots */
    AIM_BATCH,     /* see transaction/batch.h */
    AIM_SELECT,    /* within a batch */
    AIM_FIRST_SLOT,
};

unsigned aim_of(const struct router *router, int database, const struct command *command,
                const struct call *call);

static inline bool aim_follows_keys(unsigned aim)
{
    return aim == AIM_KEYS || aim >= AIM_FIRST_SLOT;
}

static inline unsigned aim_at_slot(unsigned slot)
{
    return AIM_FIRST_SLOT + slot;
}
