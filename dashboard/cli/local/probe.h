/* Questions put straight to a local server or proxy, each on a short connection of its own. */
#pragma once

#include "common/redis/server_info.h"
#include "dashboard/cli/local/process.h"

enum probe_result {
    PROBE_ANSWERED,
    PROBE_SILENT,  /* connected, but no reply in time */
    PROBE_BUSY,    /* in a long script */
    PROBE_REFUSED, /* no connection, an error, or a process other than ours */
};

/* Fills `report` if the server answered, and `error` if not. */
enum probe_result probe_server(const struct process *server, struct server_info *report,
                               struct error *error);

/* The string that a command is answered with, which the caller frees, or NULL. */
char *probe_text(const struct process *process, const char *command, struct error *error);

/* Sends a server a command whose effect the caller will look for. */
void probe_tell(const struct process *server, const char *command);

/* Checks that the proxy gets an answer from a group, if that owns slots. Writes nothing. */
bool probe_proxy(const struct process *proxy, const struct topology *topology, size_t group,
                 struct error *error);
