/* What a MIGRATE asks for, read as Redis reads it. */
#pragma once

#include "common/net/address.h"
#include "common/resp/call.h"
#include "server/keys/names.h"

struct migrate_call {
    struct address target;
    /* NULL, or the error for a target that cannot be. It is given only if there is a key to send.
     */
    const char *unreachable;
    int64_t database; /* the target's */
    int64_t timeout_ms;
    bool copies, replaces;
    struct names credentials; /* the arguments of AUTH, if any */
    struct names keys;
};

#define MIGRATE_CANNOT_WRITE "IOERR error or timeout writing to target instance"
#define MIGRATE_CANNOT_READ "IOERR error or timeout reading to target instance"

/* Returns NULL, or the text of the error reply. Clear it either way. */
const char *migrate_call_read(struct migrate_call *migrate, const struct call *call);

void migrate_call_clear(struct migrate_call *migrate);
