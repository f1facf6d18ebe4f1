/* A client's call as MONITOR shows it. A plain value, valid as long as the call. */
#pragma once

#include "common/command/command.h"
#include "proxy/relay/client.h"

struct transcript {
    const struct command *command;
    const struct call *call;
    char heading[64 + ADDRESS_TEXT_SIZE];
};

/* Notes the time. */
void transcript_begin(struct transcript *transcript, const struct client *client, int database,
                      const struct command *command, const struct call *call);

/* Returns the line's length. With NULL for `out` it only measures. */
size_t transcript_write(const struct transcript *transcript, char *out);
