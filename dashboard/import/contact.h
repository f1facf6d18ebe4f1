/* A server or proxy that an import talks to: where it is, and how to log in. */
#pragma once

#include "dashboard/transfer/channel.h"

#define CONTACT_SOURCE_VARIABLE "KEYWAY_SOURCE_PASSWORD"
#define CONTACT_CLUSTER_VARIABLE "KEYWAY_PASSWORD"

struct contact {
    struct address address;
    char *user, *password; /* owned; each may be NULL */
    const char *variable;  /* of the environment, that a missing password should be put in */
};

/* Reads redis://[USER[:PASSWORD]@]HOST[:PORT]. No error repeats the user or the password. Call
 * contact_clear() whatever the result. */
bool contact_parse(struct contact *contact, const char *url, struct error *error);
void contact_clear(struct contact *contact);

/* Connects, logs in, and checks that it answers. Blocks for a few seconds at most. */
struct channel *contact_connect(const struct contact *contact, const struct halt *halt,
                                struct error *error);
