/* Waits for moves to end, and shows their progress. The moves are the dashboard's: they go on if
 * the wait is interrupted or given up. */
#pragma once

#include "dashboard/cli/remote.h"

/* Zeroed at first; each wait adds to it. Keys and bytes lack what a former leader copied. */
struct vigil_totals {
    unsigned slots; /* that changed hands */
    long long keys, bytes;
};

enum vigil_aim {
    VIGIL_DONE,  /* a move that fails or is cancelled is an error */
    VIGIL_ENDED, /* any outcome will do */
};

/* Waits for the moves that `answer` lists in its field `name`. */
bool vigil_keep(struct remote *remote, const json_t *answer, const char *name, enum vigil_aim aim,
                struct vigil_totals *totals, struct error *error);

/* As remote_call(), for a request that may be repeated. If it is refused because of moves that it
 * should wait for, waits for them and asks again. */
json_t *vigil_call(struct remote *remote, enum evhttp_cmd_type method, const char *path,
                   const json_t *body, int extra_ms, struct error *error);

/* "Moved 100 slots (12 keys, 3.4 MiB)", followed by `rest`. */
void vigil_print_totals(const struct vigil_totals *totals, const char *rest);
