/* SELECT, and finding out whether the servers have a database. */
#pragma once

#include "proxy/routing/job.h"

#define DATABASE_OUT_OF_RANGE "ERR DB index is out of range"
#define DATABASE_UNKNOWN_ERROR                                                                     \
    "ERR no server could say whether there is a database %d; try again once `keyway status` "      \
    "shows them up"

enum {
    DATABASE_USUAL_COUNT = 16
};

enum database_verdict {
    DATABASE_EXISTS,
    DATABASE_MISSING,
    DATABASE_UNKNOWN,
    DATABASE_ON_STOCK, /* it would be on a stock cluster node */
};

typedef void database_callback(struct job *job, int database, enum database_verdict verdict);

extern const struct handler select_handlers[];

bool database_is_select(const struct command *command);

/* Starts a job for the call, which `conclude` takes over, perhaps before this returns. */
void database_verify(const struct invocation *invocation, int database,
                     database_callback *conclude);

/* Fails the job for one of the last two verdicts. */
void database_refuse(struct job *job, int database, enum database_verdict verdict);

/* Reads the number of a database as SELECT does, or answers with an error and returns false. */
bool database_read(struct request *request, struct slice text, int *database);
